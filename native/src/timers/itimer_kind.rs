//! The three kinds of itimer, with setitimer and getitimer, which nix lacks.

use crate::clock::{Clock, Nanos};
use crate::error::{Call, Error, Result};
use nix::errno::Errno;

/// In the order of `ITIMER_KINDS` in `src/time/clock_table.ts`, and of the signals in `itimer_signal`.
const KINDS: [(libc::c_int, Clock); 3] = [
    (libc::ITIMER_REAL, Clock::MONOTONIC),
    (libc::ITIMER_VIRTUAL, Clock::ITIMER_VIRTUAL),
    (libc::ITIMER_PROF, Clock::ITIMER_PROF),
];
const ARMED_BY_OTHERS: Error = Call::Getitimer.failed(Errno::EBUSY);

#[derive(Clone, Copy)]
pub struct Kind(pub usize);

impl Kind {
    pub fn from_code(code: i32) -> Result<Self> {
        let index = usize::try_from(code).ok().filter(|&i| i < KINDS.len());
        index.map(Self).ok_or(Error::INVALID)
    }

    pub fn clock(self) -> Clock {
        KINDS[self.0].1
    }

    /// The time left and the interval.
    pub fn get(self) -> Result<(Nanos, Nanos)> {
        let mut setting = itimerval(0, 0);
        // SAFETY: `setting` is a valid place for the result.
        Call::Getitimer.check(unsafe { libc::getitimer(KINDS[self.0].0, &mut setting) })?;
        Ok((nanos(setting.it_value), nanos(setting.it_interval)))
    }

    /// Async-signal-safe.
    pub fn set(self, delay: Nanos, interval: Nanos) -> Result<()> {
        let setting = itimerval(delay, interval);
        // SAFETY: `setting` is live, and the old value may be null.
        let returned = unsafe { libc::setitimer(KINDS[self.0].0, &setting, std::ptr::null_mut()) };
        Call::Setitimer.check(returned).map(drop)
    }

    pub fn check_disarmed(self) -> Result<()> {
        match self.get()? {
            (0, 0) => Ok(()),
            _ => Err(ARMED_BY_OTHERS),
        }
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
