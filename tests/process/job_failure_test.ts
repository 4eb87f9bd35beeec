// How a process ends when a job's call fails, with setInterval as the oracle.

import { assert } from "../support/scope.ts";
import { deno, ROOT, tempDir } from "../support/subprocess.ts";

const ENTRIES = {
  kernel: ["mod.ts", "--allow-ffi"],
  "web timers": ["portable.ts", "--deny-ffi"],
};
const ORACLE = `const every = (period, callback) => {
  const id = setInterval(callback, period);
  return { close: () => clearInterval(id) };
};`;

async function run(head, flag, source) {
  using dir = tempDir();
  const file = dir.write("app.js", `${head}\n${source}`);
  const { code, stdout, stderr } = await deno([
    "run",
    "--no-config",
    flag,
    file,
  ]).ends();
  return { code, stdout, isReported: /on purpose|AbortError/.test(stderr) };
}

const CALLS = {
  throw: `() => { step(); throw new Error("on purpose"); }`,
  rejection:
    `async () => { step(); await null; throw new Error("on purpose"); }`,
};

for (const [entry, [file, flag]] of Object.entries(ENTRIES)) {
  const head = `import { every } from "${ROOT}/${file}";`;
  const likeOracle = async (source) => {
    const [ours, theirs] = await Promise.all([
      run(head, flag, source),
      run(ORACLE, flag, source),
    ]);
    assert.deepEqual(ours, theirs);
    return ours;
  };

  for (const [failure, call] of Object.entries(CALLS)) {
    for (const event of ["error", "unhandledrejection"]) {
      Deno.test(`${entry}: a ${failure} beside a listener for ${event} ends as with setInterval`, async () => {
        const { code } = await likeOracle(`
          addEventListener("${event}", (event) => event.preventDefault());
          let calls = 0;
          const step = () => { console.log(++calls); if (calls === 3) job.close(); };
          const job = every(1, ${call});`);
        assert.equal(
          code,
          (failure === "throw") === (event === "error") ? 0 : 1,
        );
      });
    }

    for (const wait of ["job.finished", "job.idle()"]) {
      Deno.test(`${entry}: an exit after ${wait} does not get ahead of a ${failure}`, async () => {
        const ending = await run(
          head,
          flag,
          `
          const step = async () => { job.close(); await ${wait}; Deno.exit(0); };
          const job = every(1, ${call});`,
        );
        assert.deepEqual(ending, { code: 1, stdout: "", isReported: true });
      });
    }
  }

  Deno.test(`${entry}: a call that times out by its own controller fails, though it closes its job`, async () => {
    const ending = await likeOracle(`
      import { setTimeout as delay } from "node:timers/promises";
      const job = every(20, async () => {
        const controller = new AbortController();
        setTimeout(() => controller.abort(), 1);
        await delay(1e7, null, { signal: controller.signal }).finally(() => job.close());
      });`);
    assert.deepEqual(ending, { code: 1, stdout: "", isReported: true });
  });
}
