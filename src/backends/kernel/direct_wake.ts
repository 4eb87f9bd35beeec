// Having the event loop watch a tuned thread's timerfd, which saves waking the reader
// thread. See native/src/tuning/direct_wake.rs.
//
// No public interface of Deno's watches a timerfd, but the pipe handle behind net.Socket
// does. That class is private to Deno. The reader's timer stays armed as well, so if any
// of this fails, or a read does, timers are only a little later.

import process from "node:process";
import type { Native } from "./symbols.ts";

interface PipeHandle {
  onread: () => void;
  open(fd: number): number;
  useUserBuffer(buffer: Uint8Array): void;
  readStart(): number;
  unref(): void;
  close(): void;
}

interface PipeBinding {
  Pipe: new (type: number) => PipeHandle;
  constants: { SOCKET: number };
}

/** Under --pending-deprecation this would warn the program of what it cannot change. */
function pipeBinding(): PipeBinding {
  const before: unknown = Reflect.get(process, "noDeprecation");
  Reflect.set(process, "noDeprecation", true);
  try {
    return Reflect.get(process, "binding")("pipe_wrap");
  } finally {
    Reflect.set(process, "noDeprecation", before);
  }
}

/** A handle that owns a copy of the thread's new timerfd, or null if Deno takes none. */
function adoptTimer(native: Native, connection: number): PipeHandle | null {
  try {
    const { Pipe, constants } = pipeBinding();
    const handle = new Pipe(constants.SOCKET);
    const fd = native.ktimer_open_direct(connection);
    if (fd >= 0 && handle.open(fd) === 0) return handle;
  } catch {
    // Deno has changed, or wants a permission.
  }
  native.ktimer_abandon_direct(connection);
  return null;
}

/** Returns a function that stops it, or null if it cannot be done. */
export function watchDirectTimer(
  native: Native,
  connection: number,
): (() => void) | null {
  const handle = adoptTimer(native, connection);
  if (handle === null) return null;
  const stop = () => {
    native.ktimer_close_direct(connection);
    handle.close();
  };
  try {
    handle.onread = () => void native.ktimer_post_direct(connection);
    // Never filled, or Deno would read again before it serves anything else.
    handle.useUserBuffer(new Uint8Array(64));
    handle.unref();
    if (handle.readStart() === 0) return stop;
  } catch {
    // Deno has changed.
  }
  stop();
  return null;
}
