//! The patrol: the reader's regular check of the CPU clocks that somebody waits on.
//!
//! A CPU timer's signal may never come. The kernel checks such a timer only while its task runs,
//! it says nothing when the task ends, and V8's profiler can take SIGPROF away. So the reader reads
//! each clock itself, and posts a timer only if one of those has happened. JavaScript sleeps on,
//! and so does not use up the very CPU time that it is waiting for.

use crate::clock::{Clock, MILLISECOND, Nanos};
use crate::timers::itimer_signal;
use crate::timers::task::{State, WatchedTask};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

const INTERVAL: Nanos = 100 * MILLISECOND;

/// A CPU clock that any thread can read.
#[derive(Clone)]
pub enum CpuClock {
    /// Of this process or one of its threads, which outlives its timers.
    Own(Clock),
    Watched(Arc<WatchedTask>),
}

impl CpuClock {
    /// The ids of two connections' tasks differ, and they are positive.
    fn key(&self) -> i64 {
        match self {
            Self::Own(clock) => -i64::from(clock.id() as u32),
            Self::Watched(task) => task.id.into(),
        }
    }
}

/// What the timer with this tag wants of the patrol.
#[derive(Clone, Copy)]
pub enum Errand {
    /// To be posted once the clock reaches this time.
    Post { deadline: Nanos, tag: u64 },
    /// To have the clock read once. Nobody waits yet, and the task may be gone when somebody does.
    Read { tag: u64 },
}

struct AwaitedClock {
    clock: CpuClock,
    /// Times on the clock, each with its timer's tag.
    deadlines: BTreeSet<(Nanos, u64)>,
    /// The tags of the timers that are owed a reading.
    owed_reading: HashSet<u64>,
    /// A reading after which a watched task was still running.
    alive_at: Option<Nanos>,
}

impl AwaitedClock {
    /// The time up to which timers are to be posted. All of them are, if none can fire any more.
    fn check(&mut self) -> Nanos {
        match &self.clock {
            CpuClock::Own(Clock::ITIMER_PROF) if itimer_signal::is_taken(libc::SIGPROF) => {
                Nanos::MAX
            }
            CpuClock::Own(clock) => clock.now().unwrap_or(Nanos::MAX),
            CpuClock::Watched(task) => {
                let reading = task.clock.now().ok();
                // Even ending takes CPU time, so one system call is enough for a task that idles.
                if let Some(unmoved) = reading.filter(|_| reading == self.alive_at) {
                    return unmoved;
                }
                let seen = task.observe();
                self.alive_at = reading.filter(|_| seen.state == State::Running);
                match seen.state {
                    State::Ended => Nanos::MAX,
                    _ => seen.reading,
                }
            }
        }
    }
}

#[derive(Default)]
pub struct Patrol {
    clocks: HashMap<i64, AwaitedClock>,
    /// When the next patrol is due on the monotonic clock. `None` once nobody waits.
    pub due: Option<Nanos>,
}

impl Patrol {
    /// Returns whether this has started the patrol, in which case the reader must be told.
    pub fn add(&mut self, clock: &CpuClock, errand: Errand, now: Nanos) -> bool {
        let awaited = self
            .clocks
            .entry(clock.key())
            .or_insert_with(|| AwaitedClock {
                clock: clock.clone(),
                deadlines: BTreeSet::new(),
                owed_reading: HashSet::new(),
                alive_at: None,
            });
        match errand {
            Errand::Post { deadline, tag } => awaited.deadlines.insert((deadline, tag)),
            Errand::Read { tag } => awaited.owed_reading.insert(tag),
        };
        let starts = self.due.is_none();
        self.due.get_or_insert(now + INTERVAL);
        starts
    }

    /// The errand may have been run already. A clock that has none left is let go.
    pub fn remove(&mut self, clock: &CpuClock, errand: Errand) {
        let Some(awaited) = self.clocks.get_mut(&clock.key()) else {
            return;
        };
        match errand {
            Errand::Post { deadline, tag } => awaited.deadlines.remove(&(deadline, tag)),
            Errand::Read { tag } => awaited.owed_reading.remove(&tag),
        };
        if awaited.deadlines.is_empty() && awaited.owed_reading.is_empty() {
            self.clocks.remove(&clock.key());
        }
    }

    /// If a patrol is due, moves the tags of the timers that have nothing more to wait for.
    pub fn run_if_due(&mut self, now: Nanos, to_post: &mut Vec<u64>) {
        if self.due.is_none_or(|due| now < due) {
            return;
        }
        self.clocks.retain(|_, awaited| {
            let reached = (awaited.check(), u64::MAX);
            awaited.owed_reading.clear();
            while awaited
                .deadlines
                .first()
                .is_some_and(|&first| first <= reached)
            {
                to_post.extend(awaited.deadlines.pop_first().map(|(_, tag)| tag));
            }
            !awaited.deadlines.is_empty()
        });
        self.due = (!self.clocks.is_empty()).then_some(now + INTERVAL);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::timers::posix_timer::Target;

    fn posted_at(patrol: &mut Patrol, now: Nanos) -> Vec<u64> {
        let mut tags = Vec::new();
        patrol.run_if_due(now, &mut tags);
        tags
    }

    #[test]
    fn only_what_the_clock_has_reached_is_posted_and_it_stops_when_nobody_waits() {
        let clock = CpuClock::Own(Clock::of_this_thread().unwrap());
        let post = |deadline, tag| Errand::Post { deadline, tag };
        let (mut patrol, far) = (Patrol::default(), post(Nanos::MAX / 2, 3));
        let starts = [post(2, 1), post(1, 2), far].map(|errand| patrol.add(&clock, errand, 0));
        assert_eq!(starts, [true, false, false]);
        assert_eq!(posted_at(&mut patrol, INTERVAL - 1), []);
        assert_eq!(posted_at(&mut patrol, INTERVAL), [2, 1]);
        assert_eq!(posted_at(&mut patrol, 2 * INTERVAL), []);
        assert_eq!(patrol.due, Some(3 * INTERVAL));
        patrol.remove(&clock, far);
        assert_eq!(posted_at(&mut patrol, 3 * INTERVAL), []);
        assert_eq!(patrol.due, None);
    }

    #[test]
    fn a_task_that_nobody_waits_for_is_read_once_though_other_timers_come_and_go() {
        let (send_clock, clock) = std::sync::mpsc::channel();
        let (finish, finished) = std::sync::mpsc::channel::<()>();
        let thread = std::thread::spawn(move || {
            send_clock.send(Clock::of_this_thread().unwrap()).unwrap();
            finished.recv().unwrap_err();
        });
        let target = Target {
            thread: nix::unistd::gettid(),
            signal: libc::SIGRTMIN(),
            tag: 0,
        };
        let task = Arc::new(WatchedTask::new(1, clock.recv().unwrap(), &target).unwrap());
        let mut patrol = Patrol::default();
        let clock = CpuClock::Watched(Arc::clone(&task));
        patrol.add(&clock, Errand::Read { tag: 1 }, 0);
        for other in [
            Errand::Read { tag: 2 },
            Errand::Post {
                deadline: 1,
                tag: 3,
            },
        ] {
            patrol.add(&clock, other, 0);
            patrol.remove(&clock, other);
        }
        assert_eq!(
            (posted_at(&mut patrol, INTERVAL), patrol.due),
            (vec![], None)
        );
        drop(finish);
        thread.join().unwrap();
        while !task.is_reaped() {
            std::thread::yield_now();
        }
        assert!(task.observe().reading > 0);
    }
}
