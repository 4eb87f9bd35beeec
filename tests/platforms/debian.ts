// Another architecture's Debian packages, from the mirrors that the host already uses.
// apt gets a state of its own, so this needs no root and leaves the system's alone.

import { outputOf } from "../../tools/run_tool.ts";
import { locate } from "./host.ts";

const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

function debianSources() {
  const lines = outputOf(locate("apt-get", "Debian 12 or 13"), [
    "indextargets",
    "--format",
    `deb [signed-by=${KEYRING}] $(REPO_URI) $(RELEASE) main`,
    "Origin: Debian",
    "Identifier: Packages",
  ]).split("\n").filter(Boolean);
  if (lines.length > 0) return [...new Set(lines)].join("\n") + "\n";
  throw new Error(
    "Cannot test: apt knows no Debian mirror; use Debian 12 or 13, and run `apt-get update`",
  );
}

/** `dir` is a scratch folder. */
export function debianArchive(dir, architecture) {
  for (const folder of ["lists/partial", "parts", "debs"]) {
    Deno.mkdirSync(`${dir.path}/${folder}`, { recursive: true });
  }
  const options = Object.entries({
    "APT::Architecture": architecture,
    "APT::Architectures": architecture,
    "Acquire::Languages": "none",
    "Dir::Cache": dir.path,
    "Dir::State": dir.path,
    "Dir::State::status": dir.write("status", ""),
    "Dir::Etc::SourceList": dir.write("sources.list", debianSources()),
    "Dir::Etc::SourceParts": `${dir.path}/parts`,
  }).map(([name, value]) => `--option=${name}=${value}`);
  const cwd = `${dir.path}/debs`;
  const apt = (command, ...args) =>
    outputOf(command, [...options, ...args], { cwd });
  apt("apt-get", "update", "--error-on=any");
  return {
    /** The package with the highest version in its name, of those that match. */
    newest(pattern) {
      const name = apt("apt-cache", "search", "--names-only", pattern)
        .match(/^\S+/gm)
        ?.sort(new Intl.Collator("en", { numeric: true }).compare).at(-1);
      if (name) return name;
      throw new Error(
        `Cannot test: no package matches ${pattern}; use Debian 12 or 13`,
      );
    },
    unpack(packages, folder) {
      apt("apt-get", "download", ...packages);
      for (const { name } of [...Deno.readDirSync(cwd)]) {
        outputOf("dpkg-deb", ["--extract", name, folder], { cwd });
        Deno.removeSync(`${cwd}/${name}`);
      }
    },
  };
}
