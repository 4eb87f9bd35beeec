// Choosing which copy of the native library to load.

import { complaint, isFields, tagOf } from "../../../arguments/checks.ts";
import { describe } from "../../../arguments/describe.ts";
import { TimerError } from "../../../errors/timer_error.ts";
import { embeddedArchitectures, embeddedLibrary } from "./embedded.ts";
import {
  askFor,
  BUILD_COMMAND,
  grantFor,
  loadError,
  LONGEST_PATH,
  openLibrary,
} from "./library_file.ts";
import { openInMemory } from "./memfd.ts";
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
/** Given to load() under a fake clock. */
let postponed: string | undefined;

export function library(): Library {
  return loaded ??= find();
}

/** If it is `postponed`, a path is only kept for the first real use. */
export function loadLibrary(
  path: string | undefined,
  isPostponed: boolean,
): void {
  if (path !== undefined && loaded !== undefined && loaded.path !== path) {
    throw loadError(
      "EBUSY",
      `${
        loaded.path ?? "the embedded copy"
      } is already in use, so ${path} cannot be; ` +
        "call load() before the first timer or clock reading",
    );
  }
  if (isPostponed) postponed = path ?? postponed;
  else loaded ??= find(path);
}

/** Whether there is a library that needs no prompt. It may yet prove broken. */
export function isKernelAvailable(): boolean {
  if (loaded !== undefined) return true;
  let named: string | undefined;
  try {
    checkPlatform();
    named = postponed ?? pathFromEnvironment();
    const path = named ?? pathBesideModule();
    if (!isGranted({ name: "ffi", ...(path !== undefined && { path }) })) {
      return false;
    }
    library();
    return true;
  } catch (error) {
    if (!(error instanceof TimerError) || error.code === "ENOSYS") return false;
    return named !== undefined || !absences.has(error);
  }
}

/** Errors that mean "there is none to be had", unlike those of a broken one. */
const absences = new WeakSet<TimerError>();

function absence(error: TimerError): TimerError {
  absences.add(error);
  return error;
}

export function readPath(value: unknown): string {
  // By its tag, since a DOM library may have replaced the global class.
  const isUrl = isFields(value) && tagOf(value) === "URL";
  const text = isUrl ? value["href"] : value;
  const isText = typeof text === "string" && text !== "" &&
    text.length < LONGEST_PATH && !text.includes("\0");
  if (isText) {
    if (text.startsWith("file:///")) return pathOf(text);
    const isRemote = isUrl || /^\w+:\/\//.test(text);
    // Given a bare name, dlopen would search the system's folders.
    if (!isRemote) return text.includes("/") ? text : `./${text}`;
  }
  const problem =
    "library must be a path or a file: URL (nothing is ever downloaded)";
  throw new TypeError(complaint("load native library", problem, value));
}

function fromFile(path: string, source: Library["source"]): Library {
  return { native: openLibrary(path), source, path };
}

function pathFromEnvironment(): string | undefined {
  if (!isGranted({ name: "env", variable: VARIABLE })) return undefined;
  const path = Deno.env.get(VARIABLE) || undefined;
  if (path === undefined || path.startsWith("/")) return path;
  throw loadError(
    "EINVAL",
    `${VARIABLE} is ${
      describe(path)
    }, which depends on the working directory; make it an absolute path`,
  );
}

function pathOf(url: string): string {
  return decodeURIComponent(
    new URL(url).pathname.replace(/%(?![0-9a-f]{2})/gi, "%25"),
  );
}

function isGranted(descriptor: Deno.PermissionDescriptor): boolean {
  const { state, partial } = Deno.permissions.querySync(descriptor);
  return state === "granted" && !partial;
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

function find(given: string | undefined = postponed): Library {
  checkPlatform();
  if (given !== undefined) return fromFile(given, "load()");
  const named = pathFromEnvironment();
  if (named !== undefined) return fromFile(named, VARIABLE);
  const beside = pathBesideModule();
  try {
    if (beside !== undefined) return fromFile(beside, "beside module");
  } catch (error) {
    const code = error instanceof TimerError ? error.code : undefined;
    if (code === "EACCES" && !isEmbedded()) throw notBuilt(beside, error);
    if (code !== "ENOENT") throw error;
    return fromMemory(beside, error);
  }
  return fromMemory();
}

function fromMemory(beside?: string, cause?: unknown): Library {
  if (!isEmbedded()) throw absence(notBuilt(beside, cause));
  if (isGranted({ name: "ffi" })) {
    return { native: openInMemory(embeddedLibrary), source: "embedded" };
  }
  const other = beside === undefined
    ? "write it to a file with the command line's `extract`, and give that to load()"
    : `run ${BUILD_COMMAND} to restore ${beside}`;
  const problem = "the embedded copy needs FFI access with no path; " +
    `${askFor("--allow-ffi")}, or ${other}`;
  throw absence(loadError("EACCES", problem, cause));
}

function isEmbedded(): boolean {
  return embeddedArchitectures().includes(Deno.build.arch);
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
    `${state}; run ${BUILD_COMMAND} in ktimer's checkout, and then ${
      askFor(grant)
    }`,
    cause,
  );
}
