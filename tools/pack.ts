// Writes the npm tarball to dist/, or to the folder that an argument names.

import manifest from "../deno.json" with { type: "json" };

if (Deno.version.deno.startsWith("2.8.")) {
  console.error("Cannot pack: Deno 2.8 leaves the library out; use Deno 2.9.");
  Deno.exit(1);
}

const [folder = "dist"] = Deno.args;
const name = manifest.name.slice(1).replace("/", "-");
const tarball = `${folder}/${name}-${manifest.version}.tgz`;
Deno.mkdirSync(folder, { recursive: true });
const { success, stderr } = new Deno.Command(Deno.execPath(), {
  args: ["pack", "--allow-dirty", "--no-source-maps", `--output=${tarball}`],
}).outputSync();
// On success there is only a warning for each private module, which needs no types.
if (success) console.log(tarball);
else console.error(new TextDecoder().decode(stderr));
Deno.exit(success ? 0 : 1);
