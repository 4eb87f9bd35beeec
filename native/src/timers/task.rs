//! Whether the task behind a CPU clock is still running.

use crate::clock::Task;
use crate::error::Result;
use crate::timers::posix_timer::{Expiry, PosixTimer};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::Pid;
use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};

/// Whether the task that `timer` was created on is gone, even if another now has its number.
/// Only timer_settime tells, so the timer is set again to the time that it has left.
pub fn is_reaped(timer: &PosixTimer) -> Result<bool> {
    match timer.set(Expiry::After(timer.time_left()?)) {
        Err(error) if error.errno == Errno::ESRCH => Ok(true),
        outcome => outcome.map(|()| false),
    }
}

/// A process that has exited keeps a readable, frozen clock until its parent collects it. Without
/// pidfd (before Linux 5.3) or a free descriptor this says no, and the reaping is noticed instead.
pub fn has_exited(task: Task) -> bool {
    let Task::Process(pid) = task else {
        return false;
    };
    open_pidfd(pid).is_ok_and(|pidfd| {
        let mut readable = [PollFd::new(pidfd.as_fd(), PollFlags::POLLIN)];
        poll(&mut readable, PollTimeout::ZERO) == Ok(1)
    })
}

pub fn open_pidfd(pid: Pid) -> nix::Result<OwnedFd> {
    // SAFETY: the call takes plain integers.
    let descriptor =
        Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid.as_raw(), 0) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}
