//! An open itimer, armed for one deadline at a time.

use crate::clock::{FARTHEST_CPU_TIME, Nanos};
use crate::error::Result;
use crate::timers::itimer_kind::Kind;
use crate::timers::itimer_signal::{self, Claim};
use crate::timers::posix_timer::Target;

/// How many expiries of a repeating itimer may pass without a new `arm`.
const REPEATS: u32 = 3;

/// See [`itimer_signal::prepare`].
pub fn prepare(kind: Kind) -> Result<bool> {
    let needs_listener = itimer_signal::prepare(kind.0)?;
    kind.check_disarmed()?;
    Ok(needs_listener)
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
    pub fn open(kind: Kind, target: &Target) -> Result<Self> {
        let claim = Claim::take(kind.0, target)?;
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
}

impl Drop for Itimer {
    fn drop(&mut self) {
        // Runs before `claim` gives the signal back. A valid kind cannot be refused.
        let _ = self.disarm();
    }
}
