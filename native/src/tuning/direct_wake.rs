//! Waking a tuned thread without the reader, through a timerfd that its event loop watches.
//!
//! Deno looks at descriptors only when it has nothing else to do. So the timer that signals the
//! reader stays armed too, for a little later, and is disarmed if the timerfd is seen first.

use crate::clock::{Clock, Nanos, nanos, timespec};
use crate::error::{Call, During, Result};
use crate::tuning::seccomp;
use crate::wake::mailbox::TimerId;
use nix::errno::Errno;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::cell::RefCell;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

const READER_DELAY: Nanos = 50_000;
/// The last is for [`super::reminders`].
const CALLS: &[libc::c_long] = &[
    libc::SYS_timerfd_create,
    libc::SYS_timerfd_settime,
    libc::SYS_timerfd_gettime,
    libc::SYS_timer_gettime,
];

struct Pending {
    clock: Clock,
    timer: TimerId,
    /// On the monotonic clock, whatever `clock` is. The reader's timer follows steps and suspends.
    at: Nanos,
}

pub struct DirectWake {
    timerfd: TimerFd,
    /// The copy that the event loop owns.
    copy: RawFd,
    /// At most one for each clock.
    pending: Vec<Pending>,
    /// Whether the event loop was too busy to see the timerfd when it last fired.
    was_missed: bool,
}

impl DirectWake {
    /// Also returns a copy of the descriptor, for the event loop to own.
    pub fn open() -> Result<(Self, OwnedFd)> {
        if !seccomp::allows(CALLS) {
            return Err(Call::Timerfd.failed(Errno::EPERM));
        }
        let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        let timerfd = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags).during(Call::Timerfd)?;
        let copy = timerfd.as_fd().try_clone_to_owned().during(Call::Timerfd)?;
        let direct = Self {
            timerfd,
            copy: copy.as_raw_fd(),
            pending: Vec::new(),
            was_missed: false,
        };
        Ok((direct, copy))
    }

    /// Replaces this clock's wake-up with one after `delay`. Returns the timer that it was for.
    pub fn schedule(
        &mut self,
        clock: Clock,
        timer: TimerId,
        delay: Nanos,
    ) -> Result<Option<TimerId>> {
        let now = Clock::MONOTONIC.now()?;
        let at = now.saturating_add(delay).max(1);
        self.was_missed |= self.pending.iter().any(|other| other.at <= now);
        let index = self.pending.iter().position(|other| other.clock == clock);
        let replaced = index.map(|index| self.pending.swap_remove(index).timer);
        self.pending.push(Pending { clock, timer, at });
        // If other code has closed the descriptor, the reader's timer still wakes the thread.
        let _ = self.arm();
        Ok(replaced)
    }

    /// When the reader's timer should fire. It waits until the target has passed, unless the event
    /// loop is busy: then it is what wakes the thread, and so needs the lead.
    pub fn reader_time(&self, wake_at: Nanos, target: Nanos) -> Nanos {
        (if self.was_missed { wake_at } else { target }).saturating_add(READER_DELAY)
    }

    pub fn timers(&self) -> impl Iterator<Item = TimerId> {
        self.pending.iter().map(|pending| pending.timer)
    }

    /// Removes a timer whose time has come. After the last, it arms for those that are left.
    pub fn take_due(&mut self) -> Result<Option<TimerId>> {
        let now = Clock::MONOTONIC.now()?;
        match self.pending.iter().position(|pending| pending.at <= now) {
            Some(index) => {
                self.was_missed = false;
                Ok(Some(self.pending.swap_remove(index).timer))
            }
            None => self.arm().map(|()| None),
        }
    }

    /// For a copy that Deno has refused, or whose isolate is being torn down. Deno may or may not
    /// close it, so it is looked at later: when the thread ends, or by [`close_abandoned`].
    pub fn abandon(self) {
        let abandoned = Abandoned(self);
        let _ = ABANDONED.try_with(|all| all.borrow_mut().push(abandoned));
    }

    fn arm(&self) -> Result<()> {
        let Some(at) = self.pending.iter().map(|pending| pending.at).min() else {
            return Ok(());
        };
        let once = Expiration::OneShot(TimeSpec::from(timespec(at)));
        (self.timerfd.set(once, TimerSetTimeFlags::TFD_TIMER_ABSTIME)).during(Call::Timerfd)
    }
}

thread_local! {
    static ABANDONED: RefCell<Vec<Abandoned>> = const { RefCell::new(Vec::new()) };
}

/// Call it from a running isolate, since the teardown of any earlier one is then over.
pub fn close_abandoned() {
    let _ = ABANDONED.try_with(|all| all.borrow_mut().clear());
}

struct Abandoned(DirectWake);

impl Drop for Abandoned {
    fn drop(&mut self) {
        // The number may be in other use by now, and all timerfds share one inode. So give ours an
        // interval that no other has, and see whether the copy shows it.
        let Self(DirectWake { timerfd, copy, .. }) = self;
        let mark = Clock::MONOTONIC.now().unwrap_or(1) + (Nanos::from(*copy) << 40);
        let marked = Expiration::Interval(TimeSpec::from(timespec(mark)));
        let mut found = libc::itimerspec {
            it_value: timespec(0),
            it_interval: timespec(0),
        };
        let is_ours = timerfd.set(marked, TimerSetTimeFlags::empty()).is_ok()
            // SAFETY: `found` is a valid place for the result. Any other descriptor only fails.
            && unsafe { libc::timerfd_gettime(*copy, &mut found) } == 0
            && nanos(&found.it_interval) == mark;
        if is_ours {
            // SAFETY: it is our timerfd, and no running isolate owns it.
            unsafe { libc::close(*copy) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::fd::IntoRawFd;

    #[test]
    fn an_abandoned_number_that_was_reused_is_left_open() {
        let ((direct, copy), (_stranger, other)) =
            (DirectWake::open().unwrap(), DirectWake::open().unwrap());
        let number = copy.into_raw_fd();
        // SAFETY: both descriptors belong to this test.
        unsafe { libc::dup2(other.as_raw_fd(), number) };
        direct.abandon();
        close_abandoned();
        // SAFETY: as above.
        assert_eq!(unsafe { libc::close(number) }, 0);
    }
}
