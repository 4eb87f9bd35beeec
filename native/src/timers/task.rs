//! A process or thread whose CPU clock is watched. It may end, and its number may be used again.

use crate::clock::{Clock, Nanos, Task};
use crate::error::Result;
use crate::timers::posix_timer::{Expiry, PosixTimer, Target};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::Pid;
use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

pub struct Observation {
    pub reading: Nanos,
    pub ended: bool,
}

/// Shared by all of a connection's timers on the task, and by the reader.
pub struct WatchedTask {
    /// Unlike the task's number, this names no later task.
    pub id: u32,
    pub clock: Clock,
    /// Never armed. A timer is tied to the task itself, while a clock goes by its number.
    probe: PosixTimer,
    latest: AtomicI64,
}

impl WatchedTask {
    pub fn new(id: u32, clock: Clock, target: &Target) -> Result<Self> {
        Ok(Self {
            id,
            clock,
            probe: PosixTimer::create(clock, target)?,
            latest: AtomicI64::new(0),
        })
    }

    /// Whether the task is gone, even if another now has its number.
    pub fn is_reaped(&self) -> bool {
        (self.probe.set(Expiry::Never)).is_err_and(|error| error.errno == Errno::ESRCH)
    }

    /// Keeps a reading for when the clock is gone, and returns whether there was one.
    pub fn sample(&self) -> bool {
        // In this order, since only a reading from before the reaping is genuine.
        let reading = self.clock.now().ok().filter(|_| !self.is_reaped());
        (reading.map(|reading| self.latest.fetch_max(reading, Relaxed))).is_some()
    }

    /// The reading never goes back.
    pub fn observe(&self) -> Observation {
        // In this order, since a reading from after the exit is final.
        let has_exited = self.has_exited();
        let is_gone = !self.sample();
        Observation {
            reading: self.latest.load(Relaxed),
            ended: has_exited || is_gone,
        }
    }

    /// A process that has exited keeps a readable, frozen clock until its parent collects it. Without
    /// pidfd (before Linux 5.3) or a free descriptor this says no, and the reaping is noticed instead.
    fn has_exited(&self) -> bool {
        let Some(Task::Process(pid)) = self.clock.watched_task() else {
            return false;
        };
        open_pidfd(pid).is_ok_and(|pidfd| {
            let mut readable = [PollFd::new(pidfd.as_fd(), PollFlags::POLLIN)];
            poll(&mut readable, PollTimeout::ZERO) == Ok(1)
        })
    }
}

pub fn open_pidfd(pid: Pid) -> nix::Result<OwnedFd> {
    // SAFETY: the call takes plain integers.
    let descriptor =
        Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid.as_raw(), 0) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}
