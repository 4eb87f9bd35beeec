//! One connection's kernel timers, by id.

use crate::clock::{Clock, FARTHEST_CPU_TIME, FARTHEST_TIME, Nanos};
use crate::error::{Error, Result};
use crate::id_map::IdMap;
use crate::timers::itimer::Itimer;
use crate::timers::itimer_kind::Kind;
use crate::timers::patrolled::Patrolled;
use crate::timers::posix_timer::{Expiry, PosixTimer};
use crate::timers::task::WatchedTask;
use crate::wake::mailbox::{Mailbox, TimerId};
use crate::wake::patrol::CpuClock;
use crate::wake::reader::Reader;
use crate::wake::routes::{ConnectionId, tag};
use nix::errno::Errno;
use std::sync::{Arc, Weak};

/// An alarm clock that nobody reads goes on firing, so it fires no oftener than this.
const SHORTEST_ALARM_INTERVAL: Nanos = 1_000_000_000;

enum KernelTimer {
    Posix(PosixTimer),
    Interval(Box<Itimer>),
}

struct Entry {
    clock: Clock,
    kernel: KernelTimer,
    /// On a CPU clock only.
    patrolled: Option<Box<Patrolled>>,
}

impl Entry {
    fn disarm(&mut self) -> Result<()> {
        match &mut self.kernel {
            KernelTimer::Posix(timer) => match timer.set(Expiry::Never) {
                Err(error) if error.errno == Errno::ESRCH => Ok(()),
                outcome => outcome,
            },
            KernelTimer::Interval(itimer) => itimer.disarm(),
        }?;
        self.patrol_for(None)
    }

    fn patrol_for(&mut self, deadline: Option<Nanos>) -> Result<()> {
        (self.patrolled.as_mut()).map_or(Ok(()), |patrolled| patrolled.set_deadline(deadline))
    }
}

pub struct Timers {
    // Declared before `reader`, so that no timer outlives the thread that it signals.
    timers: IdMap<Entry>,
    /// The latest task that each watched clock's id has stood for.
    tasks: IdMap<Weak<WatchedTask>>,
    connection: ConnectionId,
    mailbox: Arc<Mailbox>,
    reader: Arc<Reader>,
}

impl Timers {
    pub fn new(connection: ConnectionId, mailbox: Arc<Mailbox>, reader: Arc<Reader>) -> Self {
        Self {
            timers: IdMap::default(),
            tasks: IdMap::default(),
            connection,
            mailbox,
            reader,
        }
    }

    pub fn create(&mut self, id: TimerId, clock: Clock) -> Result<()> {
        self.reader.check()?;
        let timer = PosixTimer::create(clock, &self.reader.target(self.connection, id))?;
        let task = (clock.watched_task().map(|_| self.watch(id, clock))).transpose()?;
        self.insert(id, clock, KernelTimer::Posix(timer), task.clone())?;
        self.mailbox.expect(id, task);
        Ok(())
    }

    pub fn create_itimer(&mut self, id: TimerId, kind: Kind) -> Result<()> {
        self.reader.check()?;
        let itimer = Itimer::open(kind, &self.reader.target(self.connection, id))?;
        self.insert(
            id,
            kind.clock(),
            KernelTimer::Interval(Box::new(itimer)),
            None,
        )
    }

    /// The task of a timer that has just been created. A new one is named after that timer.
    fn watch(&mut self, id: TimerId, clock: Clock) -> Result<Arc<WatchedTask>> {
        let known = self.tasks.get(&(clock.id() as u32)).and_then(Weak::upgrade);
        if let Some(task) = known.filter(|task| !task.is_reaped()) {
            return Ok(task);
        }
        let target = self.reader.target(self.connection, id);
        let task = Arc::new(WatchedTask::new(id, clock, &target)?);
        self.tasks.insert(clock.id() as u32, Arc::downgrade(&task));
        Ok(task)
    }

    fn insert(
        &mut self,
        id: TimerId,
        clock: Clock,
        kernel: KernelTimer,
        task: Option<Arc<WatchedTask>>,
    ) -> Result<()> {
        let cpu_clock = match task {
            Some(task) => Some(CpuClock::Watched(task)),
            None if clock.counts_cpu() => Some(CpuClock::Own(clock.for_any_thread()?)),
            None => None,
        };
        let patrolled = cpu_clock.map(|cpu_clock| {
            let (tag, reader) = (tag(self.connection, id), Arc::clone(&self.reader));
            Box::new(Patrolled::new(cpu_clock, tag, reader))
        });
        self.timers.insert(
            id,
            Entry {
                clock,
                kernel,
                patrolled,
            },
        );
        Ok(())
    }

    pub fn clock_of(&self, id: TimerId) -> Result<Clock> {
        Ok(self.timers.get(&id).ok_or(Error::INVALID)?.clock)
    }

    /// Posts the timer at `deadline`. A deadline that is `on_monotonic` goes to
    /// the kernel as a delay, which is how a realtime timer ignores clock steps. `period` says when
    /// the next is likely to be wanted. A timer whose task has ended is posted at once, so that
    /// its owner comes to look.
    pub fn arm(
        &mut self,
        id: TimerId,
        deadline: Nanos,
        on_monotonic: bool,
        period: Nanos,
    ) -> Result<()> {
        match self.start(id, deadline, on_monotonic, period) {
            Err(error) if error.errno == Errno::ESRCH => {
                self.mailbox.post(id);
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn start(
        &mut self,
        id: TimerId,
        deadline: Nanos,
        on_monotonic: bool,
        period: Nanos,
    ) -> Result<()> {
        let entry = self.timers.get_mut(&id).ok_or(Error::INVALID)?;
        if deadline < 0 || period < 0 {
            return Err(Error::INVALID);
        }
        let clock = entry.clock;
        let delay = deadline
            - if on_monotonic {
                Clock::MONOTONIC
            } else {
                clock
            }
            .now()?;
        match &mut entry.kernel {
            KernelTimer::Posix(timer) if deadline > FARTHEST_TIME => timer.set(Expiry::Never)?,
            // The machine may be asleep again before JavaScript can arm the next wake.
            KernelTimer::Posix(timer) if clock.is_alarm() && period > 0 => {
                let periods = (SHORTEST_ALARM_INTERVAL - 1) / period + 1;
                timer.set(Expiry::Repeating(deadline.max(1), periods * period))?;
            }
            // Already due, so spare the way through the kernel and the reader.
            _ if delay <= 0 => {
                entry.disarm()?;
                self.mailbox.post(id);
                return Ok(());
            }
            KernelTimer::Posix(timer) => {
                timer.set(match (on_monotonic, clock.counts_cpu()) {
                    (true, _) => Expiry::After(delay),
                    (_, true) => Expiry::At(deadline.min(FARTHEST_CPU_TIME)),
                    _ => Expiry::At(deadline),
                })?;
            }
            KernelTimer::Interval(itimer) => itimer.arm(delay, period)?,
        }
        entry.patrol_for(Some(deadline))
    }

    /// Says whether anybody waits for a timer on a CPU clock. See [`crate::wake::patrol`].
    pub fn patrol(&mut self, id: TimerId, is_awaited: bool) -> Result<()> {
        let patrolled = self
            .timers
            .get_mut(&id)
            .and_then(|entry| entry.patrolled.as_mut());
        patrolled.ok_or(Error::INVALID)?.set_awaited(is_awaited)
    }

    /// Gives a POSIX timer this very setting.
    pub fn set(&self, id: TimerId, expiry: Expiry) -> Result<()> {
        match &self.timers.get(&id).ok_or(Error::INVALID)?.kernel {
            KernelTimer::Posix(timer) => timer.set(expiry),
            KernelTimer::Interval(_) => Err(Error::INVALID),
        }
    }

    pub fn disarm(&mut self, id: TimerId) -> Result<()> {
        self.timers.get_mut(&id).ok_or(Error::INVALID)?.disarm()
    }

    pub fn delete(&mut self, id: TimerId) -> Result<()> {
        let clock = self.timers.remove(&id).ok_or(Error::INVALID)?.clock;
        self.mailbox.forget(id);
        let key = clock.id() as u32;
        if self
            .tasks
            .get(&key)
            .is_some_and(|task| task.strong_count() == 0)
        {
            self.tasks.remove(&key);
        }
        Ok(())
    }

    /// The kernel's own view: the time left, and the overrun of the last signal.
    pub fn inspect(&self, id: TimerId) -> Result<(Nanos, i32)> {
        match &self.timers.get(&id).ok_or(Error::INVALID)?.kernel {
            KernelTimer::Posix(timer) => Ok((timer.time_left()?, timer.overrun()?)),
            KernelTimer::Interval(itimer) => Ok((itimer.time_left()?, 0)),
        }
    }

    pub fn task_of(&self, id: TimerId) -> Result<&WatchedTask> {
        let patrolled = self
            .timers
            .get(&id)
            .and_then(|entry| entry.patrolled.as_ref());
        match patrolled.map(|patrolled| &patrolled.clock) {
            Some(CpuClock::Watched(task)) => Ok(task),
            _ => Err(Error::INVALID),
        }
    }
}
