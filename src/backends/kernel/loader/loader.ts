// Choosing which copy of the native library to load.

import { complaint } from "../../../errors/arguments.ts";
import { TimerError } from "../../../errors/timer_error.ts";
import { embeddedArchitectures, embeddedLibrary } from "./embedded.ts";
import {
  BUILD_COMMAND,
  grantFor,
  loadError,
  openLibrary,
} from "./library_file.ts";
import { stageInMemory } from "./memfd.ts";
import { checkPlatform } from "./platform.ts";
import type { Native } from "../symbols.ts";

export interface Library {
  readonly native: Native;
  readonly source: "load()" | "KTIMER_LIBRARY" | "beside module" | "embedded";
  /** Absent for the embedded copy. */
  readonly path?: string;
}

const VARIABLE = "KTIMER_LIBRARY";
let loaded: Library | undefined;

export function library(): Library {
  return loaded ??= find();
}

/**
 * Loads the native library now, from `library` if it is given. This is optional:
 * the first timer or clock reading loads it too. Call it before either, in each
 * Worker as well.
 *
 * A path that fails is an error, never a reason to look elsewhere. Without one,
 * the order is `KTIMER_LIBRARY` (only if that variable is already granted), the
 * file beside the module, and the embedded copy.
 *
 * @example
 * ```ts
 * import { load } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * assert.throws(() => load("/opt/missing/libktimer.so"), { name: "TimerError" });
 * load();
 * ```
 */
export function load(library?: string | URL): void {
  if (library === undefined) {
    loaded ??= find();
    return;
  }
  checkPlatform();
  const path = readPath(library);
  if (loaded === undefined) loaded = fromFile(path, "load()");
  else if (loaded.path !== path) {
    throw loadError(
      "EBUSY",
      `${
        loaded.path ?? "the embedded copy"
      } is already in use, so ${path} cannot be; ` +
        "call load() before the first timer or clock reading",
    );
  }
}

function readPath(value: unknown): string {
  const text = value instanceof URL ? value.href : value;
  if (typeof text === "string" && text !== "" && !text.includes("\0")) {
    if (text.startsWith("file:///")) return pathOf(text);
    const isRemote = value instanceof URL || /^\w+:\/\//.test(text);
    // Given a bare name, dlopen would search the system's folders.
    if (!isRemote) return text.includes("/") ? text : `./${text}`;
  }
  const problem =
    "library must be a path or a file: URL (nothing is ever downloaded)";
  throw new TypeError(complaint("load native library", problem, value));
}

function pathOf(url: string): string {
  return decodeURIComponent(
    new URL(url).pathname.replace(/%(?![0-9a-f]{2})/gi, "%25"),
  );
}

function fromFile(path: string, source: Library["source"]): Library {
  return { native: openLibrary(path), source, path };
}

function isGranted(descriptor: Deno.PermissionDescriptor): boolean {
  const { state, partial } = Deno.permissions.querySync(descriptor);
  return state === "granted" && !partial;
}

function pathFromEnvironment(): string | undefined {
  if (!isGranted({ name: "env", variable: VARIABLE })) return undefined;
  const path = Deno.env.get(VARIABLE) || undefined;
  if (path === undefined || path.startsWith("/")) return path;
  throw loadError(
    "EINVAL",
    `${VARIABLE} is "${path}", which depends on the working directory; make it an absolute path`,
  );
}

/**
 * A bundle's URL is the bundle's own, and a compiled binary's lies under a
 * predictable temporary folder. What stands beside those is not ours.
 */
function pathBesideModule(): string | undefined {
  if (Deno.build.standalone) return undefined;
  const root =
    /^(file:\/\/.*)\/src\/backends\/kernel\/loader\/loader\.[jt]s([?#].*)?$/
      .exec(import.meta.url)?.[1];
  return root && pathOf(`${root}/lib/libktimer-${Deno.build.arch}.so`);
}

function find(): Library {
  checkPlatform();
  const named = pathFromEnvironment();
  if (named !== undefined) return fromFile(named, VARIABLE);
  const beside = pathBesideModule();
  try {
    if (beside !== undefined) return fromFile(beside, "beside module");
  } catch (error) {
    const code = error instanceof TimerError ? error.code : undefined;
    const isBuilt = embeddedArchitectures().includes(Deno.build.arch);
    if (code === "EACCES" && !isBuilt) throw notBuilt(beside, error);
    if (code !== "ENOENT") throw error;
    return fromMemory(beside, error);
  }
  return fromMemory();
}

function fromMemory(beside?: string, cause?: unknown): Library {
  const image = embeddedLibrary();
  if (image === undefined) throw notBuilt(beside, cause);
  if (isGranted({ name: "ffi" })) {
    return { native: openLibrary(stageInMemory(image)), source: "embedded" };
  }
  const other = beside === undefined
    ? "write it to a file with the command line's `extract`, and give that to load()"
    : `run ${BUILD_COMMAND} to restore ${beside}`;
  throw loadError(
    "EACCES",
    `the embedded copy needs FFI access with no path; run with --allow-ffi, or ${other}`,
    cause,
  );
}

export function notBuilt(beside?: string, cause?: unknown): TimerError {
  const others = embeddedArchitectures();
  const state = others.length === 0
    ? "it has not been built"
    : `it was built for the ${
      others.join(" and ")
    } architecture, not for ${Deno.build.arch}`;
  const grant = beside === undefined ? "--allow-ffi" : grantFor(beside);
  return loadError(
    "ENOENT",
    `${state}; run ${BUILD_COMMAND} in ktimer's checkout, and then run with ${grant}`,
    cause,
  );
}
