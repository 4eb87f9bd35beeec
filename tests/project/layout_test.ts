import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { ROOT } from "../support/subprocess.ts";

const LEVELS = [
  "cli",
  "api",
  "timers",
  "driver",
  "backends",
  "time",
  "collections",
  "arguments",
  "errors",
  "runtime.ts",
];

function* files(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(`${ROOT}/${folder}`)) {
    if (isDirectory) yield* files(`${folder}/${name}`);
    else yield `${folder}/${name}`;
  }
}

/** Each file in the folder, with those that `resolve` finds for the matches in it. */
function importsIn(folder, pattern, resolve) {
  return new Map(Array.from(files(folder), (file) => {
    const matches = Deno.readTextFileSync(`${ROOT}/${file}`).matchAll(pattern);
    return [file, Array.from(matches, ([, name]) => resolve(name, file))];
  }));
}

const typescript = importsIn(
  "src",
  / from "(\.[^"]+)"/g,
  (path, file) => join(dirname(file), path),
);
const rustFiles = [...files("native/src")];
const rust = importsIn("native/src", /^use crate::([\w:]+)/gm, (path) => {
  const [first, second] = path.split("::");
  const found = [`${first}/${second}`, first, `${first}/mod`]
    .map((name) => `native/src/${name}.rs`)
    .find((file) => rustFiles.includes(file));
  return found ?? assert.fail(`no file for ${path}`);
});

Deno.test("imports point down the levels, and timers and the driver name no backend", () => {
  const levelOf = (file) => LEVELS.indexOf(file.split("/")[1]);
  for (const [file, targets] of typescript) {
    assert.notEqual(levelOf(file), -1, file);
    for (const target of targets) {
      assert.ok(levelOf(target) >= levelOf(file), `${file} imports ${target}`);
      if (/^src\/(timers|driver)\//.test(file)) {
        assert.doesNotMatch(target, /backends\/(\w+\/|active)/);
      }
    }
  }
});

Deno.test("no imports form a circle, in TypeScript or in Rust", () => {
  const [imports, done] = [new Map([...typescript, ...rust]), new Set()];
  const visit = (file, path) => {
    assert.ok(!path.includes(file), [...path, file].join(" → "));
    if (done.has(file)) return;
    for (const target of imports.get(file)) visit(target, [...path, file]);
    done.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
});
