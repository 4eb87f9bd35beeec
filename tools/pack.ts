// Writes the npm tarball to dist/, or to the folder that an argument names.

import manifest from "../deno.json" with { type: "json" };

const [folder = "dist"] = Deno.args;
const name = `${
  manifest.name.slice(1).replace("/", "-")
}-${manifest.version}.tgz`;
Deno.mkdirSync(folder, { recursive: true });
const { code } = await new Deno.Command(Deno.execPath(), {
  args: [
    "pack",
    "--allow-dirty",
    "--no-source-maps",
    `--output=${folder}/${name}`,
  ],
}).spawn().status;
Deno.exit(code);
