//! Waking the reader a few more times while a tuned thread is overdue.
//!
//! A woken thread that does not get its CPU at once is next considered at a scheduler tick,
//! milliseconds later, or when some other thread wakes there. So a tuned thread's timer repeats
//! until the thread runs. The reader stops it if that takes long, as when the thread is blocked.

use crate::clock::{Nanos, nanos, timespec};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub const INTERVAL: Nanos = 300_000;
const MOST: u32 = 12;

/// How many more signals are allowed, plus one. Zero if the thread has never been tuned.
#[derive(Default)]
pub struct Reminders(AtomicU32);

impl Reminders {
    pub fn renew(&self) {
        self.0.store(MOST + 1, Relaxed);
    }

    /// For each signal, with the kernel's id of its timer. The caller must post that timer
    /// afterwards, since this may stop a setting that is newer than the signal.
    pub fn count(&self, timer: u32) {
        let spend = |left: u32| (left > 1).then(|| left - 1);
        if self.0.fetch_update(Relaxed, Relaxed, spend) != Err(1) {
            return;
        }
        let stopped = libc::itimerspec {
            it_value: timespec(0),
            it_interval: timespec(0),
        };
        let (mut found, id) = (stopped, libc::c_long::from(timer));
        // SAFETY: `found` is a valid place for the result. A deleted timer only makes it fail.
        unsafe { libc::syscall(libc::SYS_timer_gettime, id, &raw mut found) };
        // No other timer has this interval: that of an alarm clock is at least a second.
        if nanos(&found.it_interval) == INTERVAL {
            let none = 0 as libc::c_long;
            // SAFETY: `stopped` is live, and the old value may be null.
            unsafe { libc::syscall(libc::SYS_timer_settime, id, none, &raw const stopped, none) };
        }
    }
}
