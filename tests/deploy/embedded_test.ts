// An embedded copy that is absent, and one that is there but cannot be had.

import assert from "node:assert/strict";
import { deno, LIBRARY, MOD, tempDir } from "../support/subprocess.ts";
import { assertSteady, copyPackage, mainJob } from "./main_job.ts";

const script = (text) =>
  new Response(text, { headers: { "content-type": "text/javascript" } });

/** What both entry points make of a checkout whose server gives this for the copy. */
async function servedWith(answer, flags = ["--allow-ffi"]) {
  using dir = tempDir();
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using server = Deno.serve(address, ({ url }) => {
    const { pathname } = new URL(url);
    if (pathname.startsWith("/lib/")) return answer();
    return new Response(Deno.readFileSync(new URL(`.${pathname}`, MOD)), {
      headers: { "content-type": "text/typescript" },
    });
  });
  const host = `127.0.0.1:${server.addr.port}`;
  const file = dir.write(
    "app.js",
    `import { sleep } from "http://${host}/mod.ts";
    import { timerSource } from "http://${host}/portable.ts";
    const source = timerSource();
    const { code, message, cause } = await sleep(1).catch((error) => error);
    console.log(JSON.stringify({ source, code, message, cause: cause?.message }));`,
  );
  const env = { DENO_DIR: `${dir.path}/cache`, NO_PROXY: "127.0.0.1" };
  const args = ["run", "--no-config", `--allow-import=${host}`, ...flags, file];
  return JSON.parse(await deno(args, { env }).succeeds());
}

Deno.test("an embedded copy that its server does not have is not built", async () => {
  const { source, code, message } = await servedWith(() =>
    new Response(null, { status: 404 })
  );
  assert.deepEqual([source, code], ["web", "ENOENT"]);
  assert.match(message, /has not been built/);
});

const refused = () => new Response(null, { status: 403 });

for (
  const [fault, answer, reason] of [
    ["refused", refused, /403/],
    ["cut short", () => script('export default { x86_64: "AA'), /./],
    ["empty", () => script(""), /exports nothing/],
    ["throwing", () => script('throw "a string"'), /a string/],
    [
      "garbled",
      () => script(`export default { ${Deno.build.arch}: "?" }`),
      /base64/i,
    ],
  ]
) {
  Deno.test(`an embedded copy that is ${fault} is an error with its cause, in both entry points`, async () => {
    const { source, code, message, cause } = await servedWith(answer);
    assert.deepEqual([source, code], ["kernel", "EIO"]);
    assert.match(cause, reason);
    assert.ok(message.includes(cause.split("\n")[0]), message);
    assert.match(message, /--reload/);
  });
}

Deno.test("a broken embedded copy is no matter to a program that would not use it", async () => {
  const { source, code } = await servedWith(refused, []);
  assert.deepEqual([source, code], ["web", "EACCES"]);

  using dir = tempDir();
  await copyPackage(`${dir.path}/copy`, ["mod.ts", "src"]);
  await copyPackage(`${dir.path}/copy/lib`, [LIBRARY]);
  dir.write("copy/lib/embedded.js", "export default {");
  const file = dir.write("app.js", mainJob("./copy/mod.ts"));
  await assertSteady(["--no-config", "--allow-ffi", file]);
});
