//! Handling and waiting for signals, for any signal number (nix knows no realtime ones).

use crate::clock::{Nanos, timespec};
use crate::error::{Call, Result};
use libc::{c_int, c_void, sighandler_t, siginfo_t};
use nix::errno::Errno;
use std::{mem, ptr};

/// Ends the wait of one of the library's threads. Linux never raises it, and unlike a realtime
/// signal it can still be sent when RLIMIT_SIGPENDING is used up.
pub const KICK: c_int = libc::SIGSTKFLT;

pub type Handler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

#[derive(Clone, Copy)]
pub struct Disposition(libc::sigaction);

impl Disposition {
    fn blank() -> Self {
        // SAFETY: sigaction is plain data; all zeroes is SIG_DFL with an empty mask.
        Self(unsafe { mem::zeroed() })
    }

    /// Runs `handler`, and restarts whatever call it interrupted. All other signals are held back
    /// meanwhile, since Deno's alternate stacks overflow if three handlers nest.
    ///
    /// # Safety
    /// `handler` must be async-signal-safe.
    pub unsafe fn handled_by(handler: Handler) -> Self {
        let mut disposition = Self::blank();
        disposition.0.sa_sigaction = handler as sighandler_t;
        disposition.0.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | stack_flag();
        disposition.0.sa_mask = *nix::sys::signal::SigSet::all().as_ref();
        disposition
    }

    pub fn of(signal: c_int) -> Result<Self> {
        let mut current = Self::blank();
        // SAFETY: a null action only reads, into a live local.
        Call::Sigaction.check(unsafe { libc::sigaction(signal, ptr::null(), &mut current.0) })?;
        Ok(current)
    }

    /// Returns the disposition that this one replaced.
    pub fn install(&self, signal: c_int) -> Result<Self> {
        let mut previous = Self::blank();
        // SAFETY: `self` came from the kernel or from `handled_by`, so its handler is fit to run.
        Call::Sigaction.check(unsafe { libc::sigaction(signal, &self.0, &mut previous.0) })?;
        Ok(previous)
    }

    pub fn handler(&self) -> sighandler_t {
        self.0.sa_sigaction
    }

    pub fn is_default(&self) -> bool {
        self.handler() == libc::SIG_DFL
    }

    pub fn is_ignored(&self) -> bool {
        self.handler() == libc::SIG_IGN
    }

    /// Whether the handler is a function with the signature of [`Handler`].
    pub fn takes_info(&self) -> bool {
        !self.is_default() && !self.is_ignored() && self.0.sa_flags & libc::SA_SIGINFO != 0
    }

    pub fn blocks(&self, signal: c_int) -> bool {
        // SAFETY: the mask is initialised.
        unsafe { libc::sigismember(&self.0.sa_mask, signal) == 1 }
    }
}

/// Threads with small stacks, such as Go's, need a handler to run on their alternate stack. But
/// Deno's fit a signal frame only if the kernel said how large one is. gVisor does not, and on a
/// CPU with AMX its frame overflows them, which kills the process.
fn stack_flag() -> c_int {
    // SAFETY: the call takes a plain integer, and gives zero for an entry that is missing.
    match unsafe { libc::getauxval(libc::AT_MINSIGSTKSZ) } {
        0 => 0,
        _ => libc::SA_ONSTACK,
    }
}

pub fn signal_set(signals: &[c_int]) -> libc::sigset_t {
    let mut set = *nix::sys::signal::SigSet::empty().as_ref();
    for &signal in signals {
        // SAFETY: the set is initialised; a bad number only makes the call fail.
        unsafe { libc::sigaddset(&mut set, signal) };
    }
    set
}

/// Dequeues one of these signals, waiting for at most `timeout`.
pub fn take_signal(signals: &[c_int], timeout: Nanos) -> nix::Result<siginfo_t> {
    // SAFETY: siginfo_t is plain data, for which all zeroes is valid.
    let mut info: siginfo_t = unsafe { mem::zeroed() };
    let (set, timeout) = (signal_set(signals), timespec(timeout));
    // SAFETY: all three pointers are to live locals.
    Errno::result(unsafe { libc::sigtimedwait(&set, &mut info, &timeout) }).map(|_| info)
}

/// Lets another thread finish. A yield would not, from a thread of real-time priority.
pub fn pause() {
    std::thread::sleep(std::time::Duration::from_micros(20));
}
