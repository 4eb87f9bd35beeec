//! A failure, and its packing into the return value of an exported function.

use nix::errno::Errno;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The step that failed. `src/backends/kernel/status.ts` lists the same steps in the same order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// The library refused an argument before any system call.
    Argument,
    Panic,
    ClockGettime,
    ClockGetres,
    ClockGetcpuclockid,
    ClockNanosleep,
    TimerCreate,
    TimerSettime,
    TimerGettime,
    TimerGetoverrun,
    Getitimer,
    Setitimer,
    Sigaction,
    Pipe,
    Signalfd,
    PthreadCreate,
    /// The reader thread could not read its signalfd.
    Read,
    /// A file under /proc could not be read.
    Open,
    Getrlimit,
    Uname,
    SchedSetattr,
    SchedSetaffinity,
    Timerfd,
    /// /proc is there, but has no boot id.
    OpenBootId,
    /// /proc is there, but does not show the task.
    OpenTask,
    /// Deno lacks or refused a Node-API function.
    NodeApi,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error {
    pub call: Call,
    pub errno: Errno,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub const INVALID: Self = Call::Argument.failed(Errno::EINVAL);
    pub const PANIC: Self = Call::Panic.failed(Errno::ENOTRECOVERABLE);

    /// Always negative, so that it cannot be taken for a result.
    pub fn status(self) -> i32 {
        -((self.call as i32) << 16 | self.errno as i32)
    }
}

/// Runs the body of an exported function, and turns a failure or a panic into a status.
pub fn guard<T: From<i32>>(body: impl FnOnce() -> Result<T>) -> T {
    catch_unwind(AssertUnwindSafe(body))
        .unwrap_or(Err(Error::PANIC))
        .unwrap_or_else(|error| error.status().into())
}

impl Call {
    pub const fn failed(self, errno: Errno) -> Error {
        Error { call: self, errno }
    }

    /// Turns C's "-1 and errno" into a `Result`.
    pub fn check(self, returned: libc::c_int) -> Result<libc::c_int> {
        Errno::result(returned).during(self)
    }
}

/// Names the step that an error came from.
pub trait During<T> {
    fn during(self, call: Call) -> Result<T>;
}

impl<T> During<T> for nix::Result<T> {
    fn during(self, call: Call) -> Result<T> {
        self.map_err(|errno| call.failed(errno))
    }
}

impl<T> During<T> for std::io::Result<T> {
    fn during(self, call: Call) -> Result<T> {
        self.map_err(|error| call.failed(Errno::try_from(error).unwrap_or(Errno::EIO)))
    }
}
