//! setitimer and getitimer, which nix lacks.

use crate::clock::{Clock, Nanos};
use crate::error::{Call, Error, Result};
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
/// The kernel adds the present to a CPU itimer's delay without checking for overflow.
const LONGEST_DELAY: Nanos = Nanos::MAX / 2;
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
        let mut setting = one_shot(0);
        // SAFETY: `setting` is a valid place for the result.
        Call::Getitimer.check(unsafe { libc::getitimer(KINDS[self.0].0, &mut setting) })?;
        Ok((nanos(setting.it_value), nanos(setting.it_interval)))
    }

    fn set(self, delay: Nanos) -> Result<()> {
        let setting = one_shot(delay);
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

pub struct Itimer {
    kind: Kind,
    /// Whether a running kernel itimer is ours to replace.
    armed: bool,
    claim: Claim,
}

impl Itimer {
    pub fn open(kind: Kind, mailbox: Arc<Mailbox>) -> Result<Self> {
        let claim = Claim::take(kind.0, mailbox)?;
        kind.check_disarmed()?;
        Ok(Self {
            kind,
            armed: false,
            claim,
        })
    }

    pub fn arm(&mut self, delay: Nanos) -> Result<()> {
        self.claim.check_held()?;
        if !self.armed {
            self.kind.check_disarmed()?;
        }
        self.kind.set(delay.min(LONGEST_DELAY))?;
        self.armed = true;
        Ok(())
    }

    pub fn disarm(&mut self) -> Result<()> {
        match std::mem::take(&mut self.armed) {
            true => self.kind.set(0),
            false => Ok(()),
        }
    }

    pub fn time_left(&self) -> Result<Nanos> {
        Ok(self.kind.get()?.0)
    }

    pub fn claim(&self) -> &Claim {
        &self.claim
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
fn one_shot(delay: Nanos) -> libc::itimerval {
    let timeval = |micros| libc::timeval {
        tv_sec: micros / 1_000_000,
        tv_usec: micros % 1_000_000,
    };
    libc::itimerval {
        it_value: timeval((delay + 999) / 1000),
        it_interval: timeval(0),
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
            assert_eq!(nanos(one_shot(delay).it_value), rounded);
        }
    }
}
