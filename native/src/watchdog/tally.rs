//! Deciding when a watchdog acts. It reads no clock: the caller says what each look found.
//!
//! Time in which the process is seen to be stopped is left out. Nothing says when a stop
//! began. So of a wait that held one, only the watched thread's CPU time counts, which is never too
//! much. Until the next feeding the waits are then short, so that further stops hide little.

use crate::clock::{MILLISECOND, Nanos};

/// A feeding is seen at most this fraction of the limit late, which leaves room for the scheduler.
const LOOKS_PER_LIMIT: Nanos = 6;
const CLOSE_LOOKS_PER_LIMIT: Nanos = 100;
const SHORTEST_WAIT: Nanos = 50_000;
/// A busy machine can delay the thread's wake-up this much, with the process running all along.
const SCHEDULING_DELAY: Nanos = 20 * MILLISECOND;

/// What happened since the last look, in a wait of [`Tally::wait`].
#[derive(Clone, Copy)]
pub struct Look {
    /// On the monotonic clock.
    pub elapsed: Nanos,
    /// The watched thread's CPU time.
    pub used: Nanos,
    pub sign: Sign,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    None,
    Fed,
    /// The process was stopped, or the watched thread may have been throttled.
    HeldUp,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activity {
    UsingCpu,
    Blocked,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stall {
    pub unfed: Nanos,
    pub activity: Activity,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Counting,
    CountingAfterStop,
    Stalled,
}

/// Its times run from the look that last found a feeding, so it never acts too soon.
#[derive(Clone, Copy)]
pub struct Tally {
    limit: Nanos,
    phase: Phase,
    elapsed: Nanos,
    /// The part of `elapsed` that counts.
    unfed: Nanos,
    /// The thread's CPU time in the last third of the limit.
    used_lately: Nanos,
}

impl Tally {
    pub fn new(limit: Nanos) -> Self {
        Self {
            limit,
            phase: Phase::Counting,
            elapsed: 0,
            unfed: 0,
            used_lately: 0,
        }
    }

    pub fn is_stalled(&self) -> bool {
        self.phase == Phase::Stalled
    }

    /// How long to wait before the next look.
    pub fn wait(&self) -> Nanos {
        let close = self.interval(CLOSE_LOOKS_PER_LIMIT);
        let usual = self.interval(LOOKS_PER_LIMIT);
        match self.phase {
            Phase::Counting => (self.limit - self.unfed).clamp(close, usual),
            Phase::CountingAfterStop => close,
            Phase::Stalled => usual,
        }
    }

    /// The next tally, and the stall if this look is the one that finds it.
    pub fn after(mut self, look: Look) -> (Self, Option<Stall>) {
        if look.sign == Sign::Fed {
            return (Self::new(self.limit), None);
        }
        if self.is_stalled() {
            return (self, None);
        }
        // A quota, a suspend and some freezers interrupt nothing, and show only in a late look.
        let is_late = look.elapsed - self.wait() > SCHEDULING_DELAY;
        let counted = if is_late || look.sign == Sign::HeldUp {
            self.phase = Phase::CountingAfterStop;
            look.used
        } else {
            look.elapsed
        };
        self.elapsed += look.elapsed;
        // A CPU clock that moves in ticks can run ahead.
        self.unfed = (self.unfed + counted).min(self.elapsed);
        if self.unfed > self.limit - self.limit / 3 {
            self.used_lately += look.used;
        }
        if self.unfed < self.limit {
            return (self, None);
        }
        self.phase = Phase::Stalled;
        let (unfed, activity) = (self.unfed, self.activity());
        (self, Some(Stall { unfed, activity }))
    }

    fn interval(&self, looks_per_limit: Nanos) -> Nanos {
        (self.limit / looks_per_limit).max(SHORTEST_WAIT)
    }

    /// Being stopped and continued takes a little CPU time, even from a blocked thread.
    fn activity(&self) -> Activity {
        match self.used_lately > self.limit / 3 / 50 {
            true => Activity::UsingCpu,
            false => Activity::Blocked,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Activity::{Blocked, UsingCpu};

    const LIMITS: [Nanos; 6] = [10, 100, 200, 600, 1200, 30_000];
    const COST_OF_STOP: Nanos = 100_000;

    /// A process that runs for the first part of every period, and is stopped for the rest.
    #[derive(Clone, Copy, Debug)]
    struct Machine {
        runs: Nanos,
        period: Nanos,
    }

    impl Machine {
        fn new(runs: Nanos, period: Nanos) -> Self {
            let (runs, period) = (runs * MILLISECOND, period * MILLISECOND);
            Self { runs, period }
        }

        fn running_time(self, until: Nanos) -> Nanos {
            until / self.period * self.runs + (until % self.period).min(self.runs)
        }

        /// When a wait ends, and whether it held a stop.
        fn wait(self, from: Nanos, wait: Nanos) -> (Nanos, bool) {
            let mut end = from + wait;
            if end % self.period >= self.runs {
                end += self.period - end % self.period;
            }
            let ran = self.running_time(end) - self.running_time(from);
            (end, ran < end - from)
        }

        /// The stall after a feeding that was just missed by a look at `start`, and the running
        /// time from that feeding to the stall.
        fn stall(self, limit: Nanos, thread: Activity, start: Nanos) -> (Stall, Nanos) {
            let (mut tally, mut now) = (Tally::new(limit), start);
            for looks in 0..100_000 {
                let (end, was_stopped) = self.wait(now, tally.wait());
                let ran = self.running_time(end) - self.running_time(now);
                let used = match thread {
                    UsingCpu => ran,
                    Blocked => Nanos::from(was_stopped) * COST_OF_STOP,
                };
                let sign = match (looks, was_stopped) {
                    (0, _) => Sign::Fed,
                    (_, true) => Sign::HeldUp,
                    (_, false) => Sign::None,
                };
                let (next, stall) = tally.after(look(end - now, used, sign));
                if let Some(stall) = stall {
                    return (stall, self.running_time(end) - self.running_time(start));
                }
                (tally, now) = (next, end);
            }
            panic!("{self:?} hides a stall from a limit of {limit}");
        }

        /// For each of many times at which the stall could begin.
        fn assert_acts_within(self, limit: Nanos, latest: Nanos, thread: Activity) {
            for start in (0..20).map(|step| self.runs * step / 20) {
                let (stall, ran) = self.stall(limit, thread, start);
                assert!((limit..=latest).contains(&ran), "{self:?} {limit} {ran}");
                assert!((limit..=ran).contains(&stall.unfed));
                assert_eq!(stall.activity, thread);
            }
        }
    }

    fn look(elapsed: Nanos, used: Nanos, sign: Sign) -> Look {
        Look {
            elapsed,
            used,
            sign,
        }
    }

    fn limits() -> impl Iterator<Item = Nanos> {
        LIMITS.into_iter().map(|limit| limit * MILLISECOND)
    }

    #[test]
    fn with_no_stop_it_acts_at_most_a_quarter_after_the_limit() {
        for limit in limits() {
            for thread in [UsingCpu, Blocked] {
                Machine::new(100, 100).assert_acts_within(limit, limit + limit / 4, thread);
            }
        }
    }

    #[test]
    fn through_any_stops_a_loop_is_found_at_most_a_quarter_after_the_limit() {
        for limit in limits() {
            for (runs, period) in [(90, 100), (25, 100), (10, 100), (1, 1000), (500, 60_000)] {
                Machine::new(runs, period).assert_acts_within(limit, limit + limit / 4, UsingCpu);
            }
        }
    }

    #[test]
    fn repeated_stops_do_not_hide_a_blocked_thread() {
        let limit = 600 * MILLISECOND;
        Machine::new(90, 100).assert_acts_within(limit, limit + limit / 2, Blocked);
        Machine::new(25, 100).assert_acts_within(limit, limit + limit / 2, Blocked);
    }

    #[test]
    fn a_stop_is_left_out_and_what_came_before_it_is_kept() {
        let limit = 600 * MILLISECOND;
        // With no sign, it is the lateness that shows the stop.
        for sign in [Sign::HeldUp, Sign::None] {
            let (tally, _) = Tally::new(limit).after(look(100 * MILLISECOND, 0, Sign::None));
            let (tally, stall) = tally.after(look(1000 * limit, 7 * MILLISECOND, sign));
            assert_eq!((tally.unfed, stall), (107 * MILLISECOND, None));
        }
    }

    #[test]
    fn a_cpu_clock_that_runs_ahead_does_not_make_it_early() {
        let ticked = look(MILLISECOND, 10 * MILLISECOND, Sign::HeldUp);
        assert_eq!(Tally::new(5 * MILLISECOND).after(ticked).1, None);
    }

    #[test]
    fn a_stall_is_found_once_and_a_feeding_ends_it_and_the_close_looks() {
        let limit = 600 * MILLISECOND;
        let (fresh, busy) = (Tally::new(limit), look(limit, limit, Sign::HeldUp));
        let (stalled, stall) = fresh.after(busy);
        assert!(stall.is_some() && stalled.after(busy).1.is_none());
        assert_eq!(stalled.wait(), fresh.wait());
        let (stopped, _) = fresh.after(look(limit, 0, Sign::HeldUp));
        for tally in [stalled, stopped] {
            let (fed, stall) = tally.after(look(limit, limit, Sign::Fed));
            assert_eq!((fed.wait(), stall), (fresh.wait(), None));
            assert!(fed.after(busy).1.is_some());
        }
    }
}
