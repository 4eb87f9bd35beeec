//! An owned POSIX timer. nix's own has no realtime signals and can panic in `Drop`.

use crate::clock::{Clock, Nanos, nanos, timespec};
use crate::error::{Call, Result};
use nix::unistd::Pid;
use std::{mem, ptr};

/// Where a timer's signal goes, and the tag that it carries.
pub struct Target {
    pub thread: Pid,
    pub signal: libc::c_int,
    pub tag: u64,
}

#[derive(Clone, Copy)]
pub enum Expiry {
    At(Nanos),
    After(Nanos),
    /// At the first, and then at intervals of the second.
    Repeating(Nanos, Nanos),
    /// After the first, and then at intervals of the second.
    RepeatingAfter(Nanos, Nanos),
    Never,
}

pub struct PosixTimer(libc::timer_t);

// SAFETY: a `timer_t` is an id that is valid on every thread, and is never dereferenced.
unsafe impl Send for PosixTimer {}
// SAFETY: as above, and the kernel locks the timer for each call.
unsafe impl Sync for PosixTimer {}

impl PosixTimer {
    pub fn create(clock: Clock, target: &Target) -> Result<Self> {
        // SAFETY: sigevent is plain data, for which all zeroes is valid.
        let mut event: libc::sigevent = unsafe { mem::zeroed() };
        event.sigev_notify = libc::SIGEV_THREAD_ID;
        event.sigev_notify_thread_id = target.thread.as_raw();
        event.sigev_signo = target.signal;
        event.sigev_value.sival_ptr = ptr::without_provenance_mut(target.tag as usize);
        let mut id = ptr::null_mut();
        // SAFETY: both pointers are to live locals.
        let returned = unsafe { libc::timer_create(clock.id(), &mut event, &mut id) };
        match Call::TimerCreate.check(returned) {
            Ok(_) => Ok(Self(id)),
            Err(error) => Err(clock.explain(error)),
        }
    }

    /// `docs/design.md` says why the kernel is seldom given an interval.
    pub fn set(&self, expiry: Expiry) -> Result<()> {
        let (flags, value, interval) = match expiry {
            Expiry::At(deadline) => (libc::TIMER_ABSTIME, deadline, 0),
            Expiry::After(delay) => (0, delay, 0),
            Expiry::Repeating(first, interval) => (libc::TIMER_ABSTIME, first, interval),
            Expiry::RepeatingAfter(delay, interval) => (0, delay, interval),
            Expiry::Never => (0, 0, 0),
        };
        let setting = libc::itimerspec {
            it_value: timespec(value),
            it_interval: timespec(interval),
        };
        // SAFETY: the timer is owned, `setting` is live, and the old value may be null.
        let returned = unsafe { libc::timer_settime(self.0, flags, &setting, ptr::null_mut()) };
        Call::TimerSettime.check(returned).map(drop)
    }

    pub fn time_left(&self) -> Result<Nanos> {
        let mut setting = libc::itimerspec {
            it_value: timespec(0),
            it_interval: timespec(0),
        };
        // SAFETY: the timer is owned, and `setting` is a valid place for the result.
        Call::TimerGettime.check(unsafe { libc::timer_gettime(self.0, &mut setting) })?;
        Ok(nanos(&setting.it_value))
    }

    pub fn overrun(&self) -> Result<i32> {
        // SAFETY: the timer is owned.
        Call::TimerGetoverrun.check(unsafe { libc::timer_getoverrun(self.0) })
    }
}

impl Drop for PosixTimer {
    fn drop(&mut self) {
        // SAFETY: the timer is owned and never used again. The call fails only for an unknown id.
        unsafe { libc::timer_delete(self.0) };
    }
}
