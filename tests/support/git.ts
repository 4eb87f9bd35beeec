// Scratch repositories, which work whatever the user's own git settings are.

import { start } from "./subprocess.ts";

const SETTINGS = [
  "user.name=test",
  "user.email=test@localhost",
  "commit.gpgsign=false",
].flatMap((setting) => ["-c", setting]);

export function git(folder, ...args) {
  return start(["git", ...SETTINGS, ...args], { cwd: folder }).succeeds();
}

/** Makes the folder a repository, if it is none yet. */
export async function commitAll(folder) {
  await git(folder, "init");
  await git(folder, "add", "--all");
  await git(folder, "commit", "-m", "Test");
}
