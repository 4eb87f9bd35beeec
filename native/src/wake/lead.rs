//! The lead: how long before a deadline to wake the thread, so that it is running on time.
//!
//! The latency is the time from the kernel's expiry until the thread is ready to deliver. The
//! longer a thread has slept, the colder its caches and the greater the latency, so latencies are
//! kept by length of sleep. A percentile of the last few is right at once, and ignores one stall.

use crate::clock::{Clock, Nanos};
use crate::error::{Error, Result};

/// After a wake-up that is early by more than this, the thread sleeps again instead of spinning.
const LONGEST_SPIN: Nanos = 200_000;
/// Spinning this long costs less than sleeping and being woken.
const CHEAP_SPIN: Nanos = 20_000;
/// A greater latency means a busy thread or machine, which no lead would cure.
const LONGEST_LATENCY: Nanos = 1_000_000;
/// The usual lead passes the median latency by at most this, so most early wake-ups are spun out.
const MOST_OVER_MEDIAN: Nanos = 150_000;
/// It also passes the median by at most this fraction of the sleep, which bounds its CPU cost.
const OVER_MEDIAN_SHARE: Nanos = 200;
const KEPT: usize = 16;
/// Sleeps are grouped by doublings, from 2^15 ns (33 µs) to 2^25 ns (34 ms).
const SHORTEST_SLEEP_LOG: u32 = 15;
const GROUPS: usize = 11;

/// In the order of `Lead` in `src/backends/backend.ts`.
#[derive(Clone, Copy, PartialEq)]
pub enum Lead {
    None,
    Usual,
    /// For `spin: "auto"`.
    Wide,
}

impl Lead {
    pub fn from_code(code: i32) -> Result<Self> {
        let all = [Self::None, Self::Usual, Self::Wide];
        let found = usize::try_from(code).ok().and_then(|index| all.get(index));
        found.copied().ok_or(Error::INVALID)
    }
}

#[derive(Default)]
struct Latencies {
    /// The same latencies twice: as a ring in order of arrival, and from the least up.
    recent: [i32; KEPT],
    sorted: [i32; KEPT],
    count: usize,
}

impl Latencies {
    /// Replaces the oldest once it is full.
    fn add(&mut self, latency: i32) {
        let oldest = std::mem::replace(&mut self.recent[self.count % KEPT], latency);
        let replaced = self.sorted.iter().position(|&other| other == oldest);
        let mut hole = replaced
            .filter(|_| self.count >= KEPT)
            .unwrap_or(self.count);
        self.count += 1;
        let sorted = &mut self.sorted[..self.count.min(KEPT)];
        // The hole slides to where the new one belongs.
        while hole + 1 < sorted.len() && sorted[hole + 1] < latency {
            sorted[hole] = sorted[hole + 1];
            hole += 1;
        }
        while hole > 0 && sorted[hole - 1] > latency {
            sorted[hole] = sorted[hole - 1];
            hole -= 1;
        }
        sorted[hole] = latency;
    }

    fn lead(&self, lead: Lead, sleep: Nanos) -> Nanos {
        let sorted = &self.sorted[..self.count.min(KEPT)];
        let percentile = |share| Nanos::from(sorted[(sorted.len() - 1) * share / 100]);
        let most = percentile(50) + MOST_OVER_MEDIAN.min(sleep / OVER_MEDIAN_SHARE);
        let usual = percentile(75).min(most);
        // Even the promptest wake-up spins for no more than a quarter of the sleep.
        let wide = (percentile(90) * 3 / 2).min(percentile(0) + sleep / 4);
        let wanted = if lead == Lead::Wide {
            wide.max(usual)
        } else {
            usual
        };
        // At most half of the sleep, so that the thread still sleeps.
        wanted.min(sleep / 2)
    }
}

/// The last wake-up that was asked for on one clock.
struct Plan {
    clock: Clock,
    target: Nanos,
    wake_at: Nanos,
    longest_spin: Nanos,
    /// Where its latency belongs, until that has been recorded.
    group: Option<usize>,
}

/// Plans the wake-ups of one thread, and learns from them.
#[derive(Default)]
pub struct Planner {
    groups: [Latencies; GROUPS],
    plans: Vec<Plan>,
}

impl Planner {
    /// When to wake so as to be running at `target`, or `None` if the thread should stay awake.
    pub fn plan(&mut self, clock: Clock, now: Nanos, target: Nanos, lead: Lead) -> Option<Nanos> {
        let sleep = target - now;
        let is_woken_for_it = |last: &Plan| {
            last.clock == clock
                && target <= last.target
                && now >= last.wake_at
                && sleep <= last.longest_spin
        };
        if lead != Lead::None && (sleep <= CHEAP_SPIN || self.plans.iter().any(is_woken_for_it)) {
            return None;
        }
        if (self.plans.iter()).any(|last| last.clock == clock && last.target == target) {
            // It woke too early to spin, which is a latency worth knowing.
            self.arrive(clock, now);
        }
        let doublings = sleep.max(1).ilog2().saturating_sub(SHORTEST_SLEEP_LOG);
        let group = (lead != Lead::None).then_some((doublings as usize).min(GROUPS - 1));
        // A new length of sleep borrows from a shorter one, whose latencies are no greater.
        let known = group.and_then(|group| self.groups[..=group].iter().rfind(|g| g.count > 0));
        let ahead = known.map_or(0, |latencies| latencies.lead(lead, sleep));
        self.plans.retain(|last| last.clock != clock);
        self.plans.push(Plan {
            clock,
            target,
            wake_at: target - ahead,
            longest_spin: LONGEST_SPIN.max(if lead == Lead::Wide { ahead } else { 0 }),
            group,
        });
        Some(target - ahead)
    }

    /// The thread is ready to deliver. If a planned wake-up brought it here, notes the latency.
    pub fn arrive(&mut self, clock: Clock, now: Nanos) {
        let has_passed = |plan: &&mut Plan| plan.clock == clock && plan.wake_at <= now;
        if let Some(plan) = self.plans.iter_mut().find(has_passed)
            && let Some(group) = plan.group.take()
            && now - plan.wake_at <= LONGEST_LATENCY
        {
            self.groups[group].add((now - plan.wake_at) as i32);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLOCK: Clock = Clock::MONOTONIC;
    const US: Nanos = 1000;
    const MS: Nanos = 1000 * US;

    #[derive(Default)]
    struct Thread {
        planner: Planner,
        now: Nanos,
    }

    impl Thread {
        /// Waits as the driver does. Returns the lead of each sleep that this took.
        fn wait(&mut self, sleep: Nanos, latency: Nanos, lead: Lead) -> Vec<Nanos> {
            let (target, mut leads) = (self.now + sleep, Vec::new());
            while let Some(wake_at) = self.planner.plan(CLOCK, self.now, target, lead) {
                leads.push(target - wake_at);
                self.now = wake_at + latency;
            }
            self.planner.arrive(CLOCK, self.now);
            self.now = self.now.max(target);
            leads
        }

        fn repeat(&mut self, times: usize, sleep: Nanos, latency: Nanos) -> Vec<Nanos> {
            let all = (0..times).map(|_| self.wait(sleep, latency, Lead::Usual));
            all.collect::<Vec<_>>().pop().unwrap()
        }
    }

    #[test]
    fn the_lead_follows_the_latency_of_each_length_of_sleep() {
        let mut thread = Thread::default();
        assert_eq!(thread.repeat(1, MS, 60 * US), [0]);
        assert_eq!(thread.repeat(1, 16 * MS, 300 * US), [60 * US]);
        assert_eq!(thread.repeat(20, 16 * MS, 300 * US), [300 * US]);
        assert_eq!(thread.repeat(1, MS, 60 * US), [60 * US]);
        for stall in [990 * US, 50 * MS] {
            thread.repeat(1, 16 * MS, stall);
        }
        assert_eq!(thread.repeat(1, 16 * MS, 300 * US), [300 * US]);
        assert_eq!(thread.repeat(KEPT, 16 * MS, 150 * US), [150 * US]);
    }

    #[test]
    fn the_lead_is_at_most_half_of_a_sleep() {
        let mut thread = Thread::default();
        assert_eq!(thread.repeat(KEPT, 100 * US, 200 * US), [50 * US]);
        assert_eq!(thread.wait(100 * US, 200 * US, Lead::Wide), [50 * US]);
    }

    #[test]
    fn a_wide_lead_leaves_at_most_a_quarter_of_the_sleep_to_spin() {
        let mut thread = Thread::default();
        thread.repeat(KEPT, 100 * US, 30 * US);
        assert_eq!(thread.wait(100 * US, 10 * US, Lead::Wide), [45 * US]);
        assert_eq!(thread.wait(100 * US, 30 * US, Lead::Wide), [35 * US]);
    }

    #[test]
    fn a_wide_lead_is_spun_out_past_the_usual_bound() {
        let mut thread = Thread::default();
        thread.repeat(KEPT, 10 * MS, 200 * US);
        assert_eq!(thread.wait(10 * MS, 0, Lead::Wide), [300 * US]);
    }

    #[test]
    fn an_early_wake_up_is_spun_out_within_the_bound_and_slept_out_beyond_it() {
        let mut thread = Thread::default();
        thread.repeat(5, 10 * MS, 400 * US);
        assert_eq!(thread.repeat(1, 10 * MS, 200 * US), [400 * US]);
        assert_eq!(thread.repeat(1, 10 * MS, 199 * US), [400 * US, 0]);
    }

    #[test]
    fn a_first_latency_that_stalls_is_forgotten_though_the_next_wait_sleeps_twice() {
        let mut thread = Thread::default();
        thread.repeat(1, 10 * MS, 900 * US);
        let sleeps = [(); 5].map(|()| thread.repeat(1, 10 * MS, 100 * US).len());
        assert_eq!(sleeps, [2, 1, 1, 1, 1]);
    }

    #[test]
    fn a_wake_up_for_one_deadline_does_not_keep_the_thread_awake_for_the_next() {
        let mut thread = Thread::default();
        assert_eq!(thread.repeat(5, 100 * US, 10 * US), [10 * US]);
        assert_eq!(thread.repeat(1, CHEAP_SPIN, 10 * US), []);
    }
}
