// A mock of JSR on loopback, which Deno reaches through JSR_URL.

import { createHash } from "node:crypto";
import { globSync } from "node:fs";
import { deno, ROOT, start, tempDir } from "./subprocess.ts";

/** Unpacks an upload, and returns what JSR would serve for it, by path. */
async function pagesFor(upload, folder) {
  Deno.writeFileSync(`${folder}.tgz`, upload);
  Deno.mkdirSync(folder);
  await start(["tar", "-xzf", `${folder}.tgz`, "-C", folder]).succeeds();
  const { name, version, exports } = JSON.parse(
    Deno.readTextFileSync(`${folder}/deno.json`),
  );
  const [pages, manifest] = [new Map(), {}];
  for (const path of globSync("**", { cwd: folder })) {
    if (!Deno.statSync(`${folder}/${path}`).isFile) continue;
    const content = Deno.readFileSync(`${folder}/${path}`);
    const hash = createHash("sha256").update(content).digest("hex");
    manifest[`/${path}`] = { size: content.length, checksum: `sha256-${hash}` };
    pages.set(`/${name}/${version}/${path}`, content);
  }
  const metadata = {
    "meta.json": { latest: version, versions: { [version]: {} } },
    [`${version}_meta.json`]: { manifest, exports },
  };
  for (const [file, fields] of Object.entries(metadata)) {
    pages.set(`/${name}/${file}`, JSON.stringify(fields));
  }
  return pages;
}

/**
 * Uploads this checkout as it is built. `deno task publish` would insist on a release
 * build for both architectures. `env` points Deno at the mock, and `folder` holds the upload.
 */
export async function publishToMock() {
  await using cleanup = new AsyncDisposableStack();
  const dir = cleanup.use(tempDir());
  const folder = `${dir.path}/upload`;
  let pages = new Map();
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  const server = cleanup.use(Deno.serve(address, async (request) => {
    if (request.method === "POST") {
      pages = await pagesFor(await request.bytes(), folder);
      return Response.json({ id: "upload", status: "success" });
    }
    const { pathname } = new URL(request.url);
    // The package has been created, and has no version yet.
    if (/^\/api\/scopes\/[^/]+\/packages\/[^/]+$/.test(pathname)) {
      return Response.json({});
    }
    const page = pages.get(pathname);
    return new Response(page, { status: page ? 200 : 404 });
  }));
  const env = {
    JSR_URL: `http://127.0.0.1:${server.addr.port}`,
    NO_PROXY: "127.0.0.1",
  };
  // The dry runs of other tests check the types.
  const flags = [
    "--allow-dirty",
    "--no-check",
    "--no-provenance",
    "--token=mock",
  ];
  await deno(["publish", ...flags], { cwd: ROOT, env }).succeeds();
  // Another run may have used this port, so the user's cache will not do.
  env.DENO_DIR = `${dir.path}/cache`;
  return Object.assign(cleanup.move(), { env, folder });
}
