//! setitimer and getitimer, which nix lacks.

use crate::clock::{Clock, FARTHEST_CPU_TIME, Nanos};
use crate::error::{Call, Error, Result};
use crate::handler_bell::Connected;
use crate::itimer_signal::{self, Claim};
use crate::mailbox::Mailbox;
use nix::errno::Errno;
use std::sync::Arc;

/// In the order of `ITIMER_KINDS` in `src/time/clock_table.ts`, and of the signals in `itimer_signal`.
const KINDS: [(libc::c_int, Clock); 3] = [
    (libc::ITIMER_REAL, Clock::MONOTONIC),
    (libc::ITIMER_VIRTUAL, Clock::ITIMER_VIRTUAL),
    (libc::ITIMER_PROF, Clock::ITIMER_PROF),
];
/// How many expiries of a repeating itimer may pass without a new `arm`.
const REPEATS: u32 = 3;
const ARMED_BY_OTHERS: Error = Call::Getitimer.failed(Errno::EBUSY);

#[derive(Clone, Copy)]
pub struct Kind(usize);

impl Kind {
    pub fn from_code(code: i32) -> Result<Self> {
        let index = usize::try_from(code).ok().filter(|&i| i < KINDS.len());
        index.map(Self).ok_or(Error::INVALID)
    }

    pub fn clock(self) -> Clock {
        KINDS[self.0].1
    }

    /// See [`itimer_signal::prepare`].
    pub fn prepare(self) -> Result<bool> {
        let needs_listener = itimer_signal::prepare(self.0)?;
        self.check_disarmed()?;
        Ok(needs_listener)
    }

    /// The time left and the interval.
    fn get(self) -> Result<(Nanos, Nanos)> {
        let mut setting = itimerval(0, 0);
        // SAFETY: `setting` is a valid place for the result.
        Call::Getitimer.check(unsafe { libc::getitimer(KINDS[self.0].0, &mut setting) })?;
        Ok((nanos(setting.it_value), nanos(setting.it_interval)))
    }

    fn set(self, delay: Nanos, interval: Nanos) -> Result<()> {
        let setting = itimerval(delay, interval);
        // SAFETY: `setting` is live, and the old value may be null.
        let returned = unsafe { libc::setitimer(KINDS[self.0].0, &setting, std::ptr::null_mut()) };
        Call::Setitimer.check(returned).map(drop)
    }

    fn check_disarmed(self) -> Result<()> {
        match self.get()? {
            (0, 0) => Ok(()),
            _ => Err(ARMED_BY_OTHERS),
        }
    }
}

/// Async-signal-safe.
pub fn stop(kind: usize) {
    // A valid kind cannot be refused.
    let _ = Kind(kind).set(0, 0);
}

pub struct Itimer {
    kind: Kind,
    /// Whether a running kernel itimer is ours to replace.
    armed: bool,
    /// Whether a repeating itimer was set to begin at once, and so cannot be far off.
    is_under_way: bool,
    claim: Claim,
}

impl Itimer {
    pub fn open(kind: Kind, mailbox: &Arc<Mailbox>) -> Result<Self> {
        let claim = Claim::take(kind.0, mailbox)?;
        kind.check_disarmed()?;
        Ok(Self {
            kind,
            armed: false,
            is_under_way: false,
            claim,
        })
    }

    /// The kernel adds a scheduler tick to a CPU itimer's delay, but not to its interval. So the
    /// tick is taken off, and an itimer whose `period` leaves no room for that repeats at each tick.
    pub fn arm(&mut self, delay: Nanos, period: Nanos) -> Result<()> {
        self.claim.check_held()?;
        if !self.armed {
            self.kind.check_disarmed()?;
        }
        let clock = self.kind.clock();
        let tick = match clock.counts_cpu() {
            true => clock.resolution()?,
            false => 0,
        };
        if delay <= tick && self.is_under_way && self.claim.renew_repeats(REPEATS) {
            return Ok(());
        }
        let (repeats, interval) = match (1..2 * tick).contains(&period) {
            true => (REPEATS, tick),
            false => (0, 0),
        };
        self.claim.limit_repeats(repeats);
        (self.armed, self.is_under_way) = (true, delay <= 2 * tick);
        (self.kind).set((delay - tick).clamp(1, FARTHEST_CPU_TIME), interval)
    }

    pub fn disarm(&mut self) -> Result<()> {
        self.claim.limit_repeats(0);
        match std::mem::take(&mut self.armed) {
            true => self.kind.set(0, 0),
            false => Ok(()),
        }
    }

    pub fn time_left(&self) -> Result<Nanos> {
        Ok(self.kind.get()?.0)
    }

    pub fn bell(&self) -> &Connected {
        self.claim.bell()
    }

    /// V8's profiler takes SIGPROF without asking, and swallows our expiry.
    pub fn may_lose_its_signal(&self) -> bool {
        KINDS[self.kind.0].0 == libc::ITIMER_PROF
    }
}

impl Drop for Itimer {
    fn drop(&mut self) {
        // Runs before `claim` gives the signal back. A valid kind cannot be refused.
        let _ = self.disarm();
    }
}

/// Rounds up, since the kernel would take zero microseconds as "disarm".
fn itimerval(delay: Nanos, interval: Nanos) -> libc::itimerval {
    let timeval = |micros| libc::timeval {
        tv_sec: micros / 1_000_000,
        tv_usec: micros % 1_000_000,
    };
    libc::itimerval {
        it_value: timeval((delay + 999) / 1000),
        it_interval: timeval(interval / 1000),
    }
}

fn nanos(time: libc::timeval) -> Nanos {
    (time.tv_sec.saturating_mul(1_000_000_000)).saturating_add(time.tv_usec * 1000)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_round_up_to_a_microsecond() {
        for (delay, rounded) in [
            (0, 0),
            (1, 1000),
            (1000, 1000),
            (999_999_001, 1_000_000_000),
        ] {
            assert_eq!(nanos(itimerval(delay, 0).it_value), rounded);
        }
    }
}
