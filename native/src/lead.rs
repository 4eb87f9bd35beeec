//! How long before its deadline a kernel timer is fired, so that the trip through the reader and
//! the event loop ends near the deadline instead of starting there.
//!
//! A wake-up that comes too soon delivers nothing and is armed again, so the lead can cost a second
//! trip but never makes a tick early. It creeps up until that happens, and then backs off.

use crate::clock::Nanos;

const LONGEST: Nanos = 100_000;
const STEP: Nanos = 100;
const BACK_OFF_SHARE: Nanos = 8;

#[derive(Default)]
pub struct Lead(Nanos);

impl Lead {
    /// At most half of the wait, so that arming again always sleeps and soon converges.
    pub fn within(&self, delay: Nanos) -> Nanos {
        self.0.min(delay / 2)
    }

    /// Takes note of a wake-up that was fired `used` ahead, and arrived `lateness` after its deadline.
    pub fn learn(&mut self, used: Nanos, lateness: Nanos) {
        if lateness < 0 {
            self.0 -= self.0 / BACK_OFF_SHARE;
        } else if used == self.0 {
            self.0 = LONGEST.min(self.0 + STEP);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns how many of the wake-ups came too soon.
    fn travel(lead: &mut Lead, delay: Nanos, trip: Nanos, wakeups: usize) -> usize {
        let too_soon = (0..wakeups).filter(|_| {
            let used = lead.within(delay);
            lead.learn(used, trip - used);
            trip < used
        });
        too_soon.count()
    }

    #[test]
    fn it_settles_just_under_the_trip_and_follows_it_down() {
        let mut lead = Lead::default();
        for trip in [60_000, 20_000] {
            assert!(travel(&mut lead, 1_000_000, trip, 10_000) < 500);
            assert!((trip * 7 / 8..=trip + STEP).contains(&lead.0));
        }
    }

    #[test]
    fn it_is_bounded_and_grows_only_as_far_as_it_is_tried() {
        let mut lead = Lead::default();
        travel(&mut lead, 10_000, 1_000_000, 10_000);
        assert_eq!(lead.0, 5_000 + STEP);
        travel(&mut lead, 1_000_000, 1_000_000, 10_000);
        assert_eq!((lead.0, lead.within(1)), (LONGEST, 0));
    }
}
