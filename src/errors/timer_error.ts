/** Linux's generic numbering, which x86-64 and arm64 share. */
export const ERRNO: Readonly<Record<string, number>> = {
  EPERM: 1,
  ENOENT: 2,
  ESRCH: 3,
  EINTR: 4,
  EIO: 5,
  ENOEXEC: 8,
  EBADF: 9,
  EAGAIN: 11,
  ENOMEM: 12,
  EACCES: 13,
  EFAULT: 14,
  EBUSY: 16,
  ENODEV: 19,
  EINVAL: 22,
  ENFILE: 23,
  EMFILE: 24,
  EDEADLK: 35,
  ENOSYS: 38,
  EOPNOTSUPP: 95,
  ESTALE: 116,
  ECANCELED: 125,
  ENOTRECOVERABLE: 131,
};

export function errnoName(errno: number): string {
  return Object.keys(ERRNO).find((name) => ERRNO[name] === errno) ?? "UNKNOWN";
}

/**
 * A failure that a program may catch: a refusal by the kernel, a closed timer,
 * or a native library that cannot be loaded. Bad arguments throw `TypeError`
 * or `RangeError` instead.
 *
 * @example
 * ```ts
 * import { Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const timer = new Timer();
 * timer.close();
 * assert.throws(() => timer.get(), { name: "TimerError", code: "EINVAL" });
 * ```
 */
export class TimerError extends Error {
  /** The errno name, such as `"EAGAIN"`. */
  readonly code: string;
  /** The errno number, which is positive. */
  readonly errno: number;
  /** The system call that failed, if one did. */
  readonly syscall?: string;

  /** Builds an error whose `errno` follows from its `code` unless given. */
  constructor(
    message?: string,
    details:
      & { code?: string; errno?: number; syscall?: string }
      & ErrorOptions = {},
  ) {
    super(message, details);
    // An assignment would throw where Error.prototype is frozen.
    Object.defineProperty(this, "name", {
      value: "TimerError",
      writable: true,
      enumerable: true,
      configurable: true,
    });
    this.code = details.code ?? "UNKNOWN";
    this.errno = details.errno ?? ERRNO[this.code] ?? 0;
    if (details.syscall !== undefined) this.syscall = details.syscall;
  }
}
