//! A process or thread whose CPU clock is watched. It may end, and its number may be used again.

use crate::clock::{Clock, Nanos, Task};
use crate::error::Result;
use crate::timers::posix_timer::{Expiry, PosixTimer, Target};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::Pid;
use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Running,
    Ended,
    /// It has not been collected. Whether it has exited takes a pidfd to tell (Linux 5.3), and a
    /// descriptor to spare.
    Unknown,
}

pub struct Observation {
    pub reading: Nanos,
    pub state: State,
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
        let state = self.state_by_pidfd();
        let is_gone = !self.sample();
        Observation {
            reading: self.latest.load(Relaxed),
            state: if is_gone { State::Ended } else { state },
        }
    }

    /// A process that has exited keeps a readable, frozen clock until its parent collects it. A
    /// thread's clock goes at once.
    fn state_by_pidfd(&self) -> State {
        let Some(Task::Process(pid)) = self.clock.watched_task() else {
            return State::Running;
        };
        let ready = open_pidfd(pid).and_then(|pidfd| {
            let mut readable = [PollFd::new(pidfd.as_fd(), PollFlags::POLLIN)];
            poll(&mut readable, PollTimeout::ZERO)
        });
        match ready {
            Ok(0) => State::Running,
            Ok(_) => State::Ended,
            Err(_) => State::Unknown,
        }
    }
}

pub fn open_pidfd(pid: Pid) -> nix::Result<OwnedFd> {
    // SAFETY: the call takes plain integers.
    let descriptor =
        Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid.as_raw(), 0) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}
