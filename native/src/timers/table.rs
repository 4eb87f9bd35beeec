//! One connection's kernel timers, by id.

use crate::clock::{Clock, FARTHEST_CPU_TIME, FARTHEST_TIME, Nanos};
use crate::error::{Error, Result};
use crate::id_map::IdMap;
use crate::timers::itimer::Itimer;
use crate::timers::itimer_kind::Kind;
use crate::timers::posix_timer::{Expiry, PosixTimer};
use crate::timers::task;
use crate::wake::mailbox::{Mailbox, TimerId};
use crate::wake::reader::Reader;
use crate::wake::routes::ConnectionId;
use nix::errno::Errno;
use std::sync::Arc;

/// An alarm clock that nobody reads goes on firing, so it fires no oftener than this.
const SHORTEST_ALARM_INTERVAL: Nanos = 1_000_000_000;

enum KernelTimer {
    Posix(PosixTimer),
    Interval(Box<Itimer>),
}

struct Entry {
    clock: Clock,
    kernel: KernelTimer,
}

impl Entry {
    fn disarm(&mut self) -> Result<()> {
        match &mut self.kernel {
            KernelTimer::Posix(timer) => match timer.set(Expiry::Never) {
                Err(error) if error.errno == Errno::ESRCH => Ok(()),
                outcome => outcome,
            },
            KernelTimer::Interval(itimer) => itimer.disarm(),
        }
    }
}

/// A reading of another task's CPU clock.
pub struct Observation {
    pub reading: Nanos,
    pub ended: bool,
}

pub struct Timers {
    // Declared before `reader`, so that no timer outlives the thread that it signals.
    timers: IdMap<Entry>,
    connection: ConnectionId,
    mailbox: Arc<Mailbox>,
    reader: Arc<Reader>,
}

impl Timers {
    pub fn new(connection: ConnectionId, mailbox: Arc<Mailbox>, reader: Arc<Reader>) -> Self {
        let timers = IdMap::default();
        Self {
            timers,
            connection,
            mailbox,
            reader,
        }
    }

    pub fn create(&mut self, id: TimerId, clock: Clock) -> Result<()> {
        self.reader.check()?;
        let timer = PosixTimer::create(clock, &self.reader.target(self.connection, id))?;
        self.mailbox.expect(id, clock);
        let kernel = KernelTimer::Posix(timer);
        self.timers.insert(id, Entry { clock, kernel });
        Ok(())
    }

    pub fn create_itimer(&mut self, id: TimerId, kind: Kind) -> Result<()> {
        self.reader.check()?;
        let clock = kind.clock();
        let itimer = Itimer::open(kind, &self.reader.target(self.connection, id))?;
        let kernel = KernelTimer::Interval(Box::new(itimer));
        self.timers.insert(id, Entry { clock, kernel });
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
        let signal_may_not_come = match &mut entry.kernel {
            KernelTimer::Posix(timer) if deadline > FARTHEST_TIME => {
                timer.set(Expiry::Never)?;
                clock.watched_task().is_some()
            }
            // The machine may be asleep again before JavaScript can arm the next wake.
            KernelTimer::Posix(timer) if clock.is_alarm() && period > 0 => {
                let periods = (SHORTEST_ALARM_INTERVAL - 1) / period + 1;
                return timer.set(Expiry::Repeating(deadline.max(1), periods * period));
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
                clock.watched_task().is_some()
            }
            KernelTimer::Interval(itimer) => {
                itimer.arm(delay, period)?;
                itimer.may_lose_its_signal()
            }
        };
        match signal_may_not_come {
            true => self.patrol(id),
            false => Ok(()),
        }
    }

    /// See [`Reader::patrol`].
    pub fn patrol(&self, id: TimerId) -> Result<()> {
        self.clock_of(id)?;
        self.reader.patrol(self.connection, id)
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
        if clock.counts_cpu() {
            self.reader.cancel_patrol(self.connection, id);
        }
        self.mailbox.forget(id);
        Ok(())
    }

    /// The kernel's own view: the time left, and the overrun of the last signal.
    pub fn inspect(&self, id: TimerId) -> Result<(Nanos, i32)> {
        match &self.timers.get(&id).ok_or(Error::INVALID)?.kernel {
            KernelTimer::Posix(timer) => Ok((timer.time_left()?, timer.overrun()?)),
            KernelTimer::Interval(itimer) => Ok((itimer.time_left()?, 0)),
        }
    }

    pub fn observe(&self, id: TimerId) -> Result<Observation> {
        let entry = self.timers.get(&id).ok_or(Error::INVALID)?;
        let (KernelTimer::Posix(timer), Some(task)) = (&entry.kernel, entry.clock.watched_task())
        else {
            return Err(Error::INVALID);
        };
        // In this order: a reading after the exit is final, and one before the reaping is genuine.
        let ended = task::has_exited(task);
        let reading = entry.clock.now();
        Ok(match (reading, task::is_reaped(timer)?) {
            (Ok(reading), false) => Observation { reading, ended },
            _ => Observation {
                reading: self.mailbox.sample(id),
                ended: true,
            },
        })
    }
}
