// Having the event loop watch a tuned thread's timerfd, which saves waking the reader
// thread. See native/src/tuning/direct_wake.rs.
//
// net.Socket refuses a timerfd, but takes a pipe handle that has adopted one. That
// class is private to Deno. The reader's timer stays armed as well, so if any of this
// fails, or other code destroys the socket, timers are only a little later.

import type { Socket } from "node:net";
import process from "node:process";
import type { Native } from "./symbols.ts";

interface PipeHandle {
  open(fd: number): number;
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
  let socket: Socket | undefined;
  const stop = () => {
    if (socket === undefined) return;
    native.ktimer_close_direct(connection);
    socket.destroy();
    socket = undefined;
  };
  try {
    // Loaded here, so that a program that never tunes does not pay for it.
    const net = process.getBuiltinModule("node:net");
    const callback = () => {
      native.ktimer_post_direct(connection);
      return true;
    };
    // Never filled, or Deno would read again before it serves anything else.
    const onread = { buffer: new Uint8Array(64), callback };
    // Not checked, since each version of Node's types describes these differently.
    const options: object = { handle, readable: true, writable: false, onread };
    socket = new net.Socket(options);
    socket.on("error", stop).on("close", stop).unref();
    return stop;
  } catch {
    native.ktimer_close_direct(connection);
    handle.close();
    return null;
  }
}
