import { describe, printable } from "../arguments/describe.ts";
import { embeddedLibrary } from "../backends/kernel/loader/embedded.ts";
import {
  askFor,
  LONGEST_PATH,
} from "../backends/kernel/loader/library_file.ts";
import { notBuilt } from "../backends/kernel/loader/loader.ts";
import { parseArguments } from "./arguments.ts";
import { UsageError } from "./usage.ts";

export function extract(args: string[]): number {
  const { values, positionals: [file, ...extra] } = parseArguments({
    args,
    options: { force: { type: "boolean", short: "f" } },
    allowPositionals: true,
  });
  if (!file || extra.length > 0) {
    throw new UsageError("extract takes one file, like `extract libktimer.so`");
  }
  if (file.length >= LONGEST_PATH) {
    throw new UsageError(`${describe(file)} is too long for a path`);
  }
  const shown = printable(file, LONGEST_PATH);
  const image = embeddedLibrary();
  if (image.length === 0) throw notBuilt();
  const create = () =>
    Deno.writeFileSync(file, image, { createNew: true, mode: 0o644 });
  try {
    try {
      create();
    } catch (error) {
      const exists = error instanceof Deno.errors.AlreadyExists;
      if (exists) checkIsFile(file);
      if (!exists || !values.force) throw error;
      // Writing over the old file would crash any program that has it mapped.
      Deno.removeSync(file);
      create();
    }
  } catch (cause) {
    const why = printable(explain(cause, shown), LONGEST_PATH);
    throw new Error(`Cannot write ${shown}: ${why}`, { cause });
  }
  console.log(`Wrote ${shown} (${image.length} bytes, ${Deno.build.arch})`);
  return 0;
}

/** By opening it for writing, which needs no read permission. */
function checkIsFile(file: string): void {
  try {
    Deno.openSync(file, { write: true }).close();
  } catch (cause) {
    if (!(cause instanceof Deno.errors.IsADirectory)) return;
    throw new Error(`it is a folder; name a file, like ${file}/libktimer.so`, {
      cause,
    });
  }
}

function explain(error: unknown, file: string): string {
  if (error instanceof Deno.errors.AlreadyExists) {
    return "it exists; add --force to replace it";
  }
  if (error instanceof Deno.errors.NotCapable) {
    return `it needs write access; ${askFor(`--allow-write=${file}`)}`;
  }
  if (error instanceof Deno.errors.NotFound) {
    return "its folder does not exist; create that first";
  }
  return error instanceof Error ? error.message : String(error);
}
