import assert from "node:assert/strict";
import { ROOT } from "../support/subprocess.ts";

const LEVELS = ["cli", "api", "timers", "driver", "backends", "time", "errors"];

function* files(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(folder)) {
    if (isDirectory) yield* files(`${folder}/${name}`);
    else yield `${folder}/${name}`;
  }
}

Deno.test("imports point down the levels, and timers and the driver name no backend", () => {
  const within = (path) => path.slice(`${ROOT}/src/`.length);
  const levelOf = (path) => LEVELS.indexOf(within(path).split("/")[0]);
  for (const file of files(`${ROOT}/src`)) {
    assert.notEqual(levelOf(file), -1, file);
    for (
      const [, path] of Deno.readTextFileSync(file).matchAll(
        / from "(\.[^"]+)"/g,
      )
    ) {
      const target = decodeURIComponent(
        new URL(path, `file://${encodeURI(file)}`).pathname,
      );
      assert.ok(levelOf(target) >= levelOf(file), `${file} imports ${path}`);
      if (/^(timers|driver)\//.test(within(file))) {
        assert.doesNotMatch(path, /backends\/(\w+\/|active)/);
      }
    }
  }
});
