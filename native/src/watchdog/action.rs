//! What a watchdog does about a stall. None of it needs the stalled thread or its locks.

use super::tally::{Activity, Stall};
use crate::clock::MILLISECOND;
use crate::error::{Error, Result};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigHandler, SigSet, Signal, raise, signal};
use std::os::fd::AsFd;
use std::sync::mpsc;
use std::time::Duration;

/// What `timeout` from coreutils exits with.
const TIMED_OUT: i32 = 124;
/// Only a write that blocks although standard error had room can take this long.
const LONGEST_WRITE: Duration = Duration::from_millis(100);

/// In the order of `WATCHDOG_ACTIONS` in `src/backends/backend.ts`.
#[derive(Clone, Copy)]
pub enum Action {
    Report,
    Exit,
    Abort,
}

impl Action {
    pub fn from_code(code: i32) -> Result<Self> {
        match code {
            0 => Ok(Self::Report),
            1 => Ok(Self::Exit),
            2 => Ok(Self::Abort),
            _ => Err(Error::INVALID),
        }
    }

    pub fn take(self, name: &str, stall: Stall) {
        let state = match stall.activity {
            Activity::UsingCpu => "using CPU",
            Activity::Blocked => "blocked",
        };
        let outcome = match self {
            Self::Report => "",
            Self::Exit => "; exiting with status 124",
            Self::Abort => "; aborting",
        };
        let milliseconds = stall.unfed / MILLISECOND;
        report(format!(
            "{name}: unfed for {milliseconds} ms, and its thread is {state}{outcome}\n"
        ));
        match self {
            Self::Report => (),
            Self::Exit => exit(TIMED_OUT),
            Self::Abort => abort(),
        }
    }
}

/// Drops the line if standard error is full or closed.
pub fn report(line: String) {
    let stderr = std::io::stderr();
    let mut watched = [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)];
    let _ = poll(&mut watched, PollTimeout::ZERO);
    if watched[0].revents() != Some(PollFlags::POLLOUT) {
        return;
    }
    // The stalled thread may fill it first, so another thread takes the risk of blocking.
    let (done, finished) = mpsc::sync_channel::<()>(0);
    let copy = line.clone();
    let writer = std::thread::Builder::new().spawn(move || {
        let _done = done;
        nix::unistd::write(std::io::stderr(), copy.as_bytes())
    });
    match writer {
        Ok(_) => drop(finished.recv_timeout(LONGEST_WRITE)),
        Err(_) => drop(nix::unistd::write(&stderr, line.as_bytes())),
    }
}

fn exit(status: i32) -> ! {
    // SAFETY: it ends the process, and runs no exit handler that could wait for the stalled thread.
    unsafe { libc::_exit(status) }
}

fn abort() -> ! {
    // SAFETY: the default disposition runs no code. A listener would swallow the signal.
    let _ = unsafe { signal(Signal::SIGABRT, SigHandler::SigDfl) };
    let _ = SigSet::from(Signal::SIGABRT).thread_unblock();
    let _ = raise(Signal::SIGABRT);
    // The kernel does not let PID 1 signal itself to death. This is the status that shells report.
    exit(128 + libc::SIGABRT)
}
