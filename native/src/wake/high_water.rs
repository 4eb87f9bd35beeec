//! How far the settable clocks have got, so that setting one back takes no expiration back.
//!
//! JavaScript may be busy both when a deadline passes and when the clock is stepped. It therefore
//! marks its deadlines here, and the reader reads the clock just after each, and after each step.

use crate::clock::{Clock, Nanos};
use crate::error::Result;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound::{Excluded, Unbounded};

struct Record {
    clock: Clock,
    /// How many deadlines fall on each instant.
    marks: BTreeMap<Nanos, u32>,
    reached: Nanos,
}

#[derive(Default)]
pub struct HighWater(Vec<Record>);

impl HighWater {
    fn record(&mut self, clock: Clock) -> &mut Record {
        let found = self.0.iter().position(|record| record.clock == clock);
        let index = found.unwrap_or_else(|| {
            self.0.push(Record {
                clock,
                marks: BTreeMap::new(),
                reached: 0,
            });
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    pub fn mark(&mut self, clock: Clock, deadline: Nanos) {
        *self.record(clock).marks.entry(deadline).or_default() += 1;
    }

    pub fn unmark(&mut self, clock: Clock, deadline: Nanos) {
        if let Entry::Occupied(mut mark) = self.record(clock).marks.entry(deadline) {
            *mark.get_mut() -= 1;
            if *mark.get() == 0 {
                mark.remove();
            }
        }
    }

    /// Reads the clocks, and returns the time to the next mark.
    pub fn look(&mut self) -> Result<Option<Nanos>> {
        let mut soonest = None;
        for record in self.0.iter_mut().filter(|record| !record.marks.is_empty()) {
            let now = record.clock.now()?;
            record.reached = record.reached.max(now);
            let next = record.marks.range((Excluded(now), Unbounded)).next();
            soonest = earlier(soonest, next.map(|(mark, _)| mark - now));
        }
        Ok(soonest)
    }

    /// The highest reading since the last call, or zero.
    pub fn take_reached(&mut self, clock: Clock) -> Nanos {
        std::mem::take(&mut self.record(clock).reached)
    }
}

pub fn earlier(a: Option<Nanos>, b: Option<Nanos>) -> Option<Nanos> {
    a.into_iter().chain(b).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_looks_next_at_the_first_mark_that_is_ahead_and_still_wanted() {
        let (mut high_water, clock, hour) =
            (HighWater::default(), Clock::REALTIME, 3_600_000_000_000);
        let now = clock.now().unwrap();
        for deadline in [now - 1, now + hour, now + hour, now + 2 * hour] {
            high_water.mark(clock, deadline);
        }
        for hours in [1, 2] {
            high_water.unmark(clock, now + hour);
            let left = high_water.look().unwrap().unwrap();
            assert!((hours - 1) * hour < left && left <= hours * hour);
        }
        assert!(high_water.take_reached(clock) >= now);
        assert_eq!(high_water.take_reached(clock), 0);
    }
}
