// Whether lib/ is what `deno task release` leaves, for every architecture.

import { existsSync } from "node:fs";
import { ABI_VERSION } from "../src/backends/kernel/symbols.ts";
import { ROOT } from "./checkout.ts";
import { EMBEDDED_MODULE, embedding } from "./embedded_module.ts";
import { installed, LIB, MARKER } from "./library_folder.ts";
import { ARCHITECTURES, checkPortable } from "./portability.ts";

const ELF_MACHINE = { x86_64: 62, aarch64: 183 };
const CURE = "run `deno task release`";

function refusal(problem: string, cure = CURE): Error {
  return new Error(`Cannot publish: ${problem}; ${cure}`);
}

/** The section headers come last, so a file that was cut short lacks them. */
function isWholeElf(image: Uint8Array, machine: number): boolean {
  if (image.length < 64) return false;
  const header = new DataView(image.buffer, image.byteOffset);
  const end = Number(header.getBigUint64(40, true)) +
    header.getUint16(58, true) * header.getUint16(60, true);
  return header.getUint32(0) === 0x7f454c46 &&
    header.getUint16(18, true) === machine && end <= image.length;
}

function checkLibrary(image: Uint8Array, name: string, machine: number): void {
  if (!isWholeElf(image, machine)) {
    throw refusal(`${name} is damaged, or is for another architecture`);
  }
  // Another architecture's library cannot be asked, but its soname tells.
  const text = new TextDecoder("latin1").decode(image);
  const version = /\0libktimer\.so\.(\d+)\0/.exec(text)?.[1] ?? "unknown";
  if (version !== String(ABI_VERSION)) {
    throw refusal(`${name} has ABI version ${version}, not ${ABI_VERSION}`);
  }
  try {
    checkPortable(image, name, "publish");
  } catch (cause) {
    const problem = cause instanceof Error ? cause.message : cause;
    throw new Error(`${problem}, so it is no release build; ${CURE}`, {
      cause,
    });
  }
}

function checkModule(path: string, text: string): void {
  if (!existsSync(`${ROOT}/${path}`)) throw refusal(`${path} is missing`);
  if (Deno.readTextFileSync(`${ROOT}/${path}`) !== text) {
    throw refusal(`${path} does not match the libraries`);
  }
}

export function checkPublishable(): void {
  const images = installed();
  if (images.size === 0) throw refusal("lib/ has no native library");
  const expected = new Set([MARKER.name]);
  for (const architecture of ARCHITECTURES) {
    const name = `libktimer-${architecture}.so`;
    const image = images.get(architecture);
    if (image === undefined) {
      throw refusal(
        `lib/${name} is missing`,
        `run \`rustup target add ${architecture}-unknown-linux-gnu\`, then ${CURE}`,
      );
    }
    checkLibrary(image, `lib/${name}`, ELF_MACHINE[architecture]);
    expected.add(name);
  }
  checkModule(EMBEDDED_MODULE, embedding(images));
  checkModule(`lib/${MARKER.name}`, MARKER.text);
  for (const { name } of Deno.readDirSync(LIB)) {
    if (expected.has(name)) continue;
    throw refusal(`lib/${name} is no part of a release`, "delete it");
  }
}
