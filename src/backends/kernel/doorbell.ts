// Watching a pipe from the event loop. Only this file knows how.

// Static, because the first use of Deno's Node layer takes tens of milliseconds,
// which would otherwise make the first timer late.
import { Socket, type SocketConstructorOpts } from "node:net";

export interface Doorbell {
  /** These two decide whether it keeps the process alive. */
  ref(): void;
  unref(): void;
  /** Closes the descriptor. */
  destroy(): void;
}

/** Takes the descriptor over, and starts unreferenced. */
export function watchDoorbell(
  fd: number,
  onRing: () => void,
  onBroken: (cause?: unknown) => void,
): Doorbell {
  const callback = (): boolean => {
    onRing();
    return true;
  };
  const options = {
    fd,
    readable: true,
    writable: false,
    // Never filled, or Deno would read again before it serves anything else.
    onread: { buffer: new Uint8Array(4096), callback },
  };
  const socket = new Socket(options as SocketConstructorOpts);
  socket.on("error", onBroken).on("end", onBroken);
  return socket.unref();
}
