//! One JavaScript module's timers, with the mailbox that their wake-ups arrive in.

use crate::clock::{Clock, FARTHEST_CPU_TIME, Nanos};
use crate::error::{Call, During, Error, Result};
use crate::id_map::{IdMap, unused_id};
use crate::timers::itimer::Itimer;
use crate::timers::itimer_kind::Kind;
use crate::timers::posix_timer::{Expiry, PosixTimer};
use crate::timers::task;
use crate::tuning::nudger::Nudgers;
use crate::tuning::scheduling::Tuning;
use crate::wake::handler_bell::Connected;
use crate::wake::mailbox::{Mailbox, TimerId};
use crate::wake::reader::{ConnectionId, Reader};
use crate::wake::step_notice::Step;
use crate::wake::timer_signal;
use nix::errno::Errno;
use nix::sched::CpuSet;
use nix::sys::stat::fstat;
use std::mem;
use std::os::fd::{IntoRawFd, RawFd};
use std::sync::Arc;

/// An alarm clock that nobody reads goes on firing, so it fires no oftener than this.
const SHORTEST_ALARM_INTERVAL: Nanos = 1_000_000_000;

enum KernelTimer {
    /// With a bell if its signal goes to the connection's own thread instead of the reader.
    Posix(PosixTimer, Option<Connected>),
    Interval(Box<Itimer>),
}

struct Entry {
    clock: Clock,
    kernel: KernelTimer,
}

impl Entry {
    fn disarm(&mut self) -> Result<()> {
        match &mut self.kernel {
            KernelTimer::Posix(timer, _) => match timer.set(Expiry::Never) {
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

pub struct Connection {
    id: ConnectionId,
    // Declared before `reader`, so that no timer outlives the thread that it signals.
    timers: IdMap<Entry>,
    /// Those that ring from a signal handler.
    handled: Vec<TimerId>,
    mailbox: Arc<Mailbox>,
    reader: Arc<Reader>,
    tuning: Option<Tuning>,
    nudgers: Nudgers,
    /// The copy of the pipe's read end that JavaScript watches, until JavaScript closes it itself.
    doorbell: Option<RawFd>,
}

impl Connection {
    pub fn open() -> Result<Self> {
        let mailbox = Arc::new(Mailbox::new()?);
        let doorbell = mailbox.read_end().try_clone().during(Call::Pipe)?;
        let reader = Reader::shared()?;
        let id = reader.attach(Arc::clone(&mailbox))?;
        Ok(Self {
            id,
            timers: IdMap::default(),
            handled: Vec::new(),
            mailbox,
            reader,
            tuning: None,
            nudgers: Nudgers::default(),
            doorbell: Some(doorbell.into_raw_fd()),
        })
    }

    pub fn id(&self) -> ConnectionId {
        self.id
    }

    pub fn is_rung(&self) -> bool {
        self.mailbox.is_rung() || self.bells().any(|(_, bell)| bell.has_fired())
    }

    fn bells(&self) -> impl Iterator<Item = (TimerId, &Connected)> {
        (self.handled.iter()).filter_map(|id| match &self.timers[id].kernel {
            KernelTimer::Interval(itimer) => Some((*id, itimer.bell())),
            KernelTimer::Posix(_, bell) => Some((*id, bell.as_ref()?)),
        })
    }

    pub fn doorbell(&self) -> Result<RawFd> {
        self.doorbell.ok_or(Error::INVALID)
    }

    pub fn disown_doorbell(&mut self) {
        self.doorbell = None;
    }

    pub fn create_timer(&mut self, clock: Clock) -> Result<TimerId> {
        let id = unused_id(&self.timers);
        let timer = PosixTimer::create(clock, &self.reader.target(self.id, id))
            .map_err(|error| self.reader.failure().unwrap_or(error))?;
        if clock.watched_task().is_some() {
            self.mailbox.start_sampling(id, clock);
        }
        let kernel = KernelTimer::Posix(timer, None);
        self.timers.insert(id, Entry { clock, kernel });
        Ok(id)
    }

    /// Its signal goes to the calling thread, which saves waking the reader.
    pub fn create_direct_timer(&mut self, clock: Clock) -> Result<TimerId> {
        let (target, bell) = timer_signal::aim_here(&self.mailbox)?;
        let timer = PosixTimer::create(clock, &target)?;
        Ok(self.add_handled(clock, KernelTimer::Posix(timer, Some(bell))))
    }

    pub fn create_itimer(&mut self, kind: Kind) -> Result<TimerId> {
        let itimer = Box::new(Itimer::open(kind, &self.mailbox)?);
        Ok(self.add_handled(kind.clock(), KernelTimer::Interval(itimer)))
    }

    fn add_handled(&mut self, clock: Clock, kernel: KernelTimer) -> TimerId {
        let id = unused_id(&self.timers);
        self.timers.insert(id, Entry { clock, kernel });
        self.handled.push(id);
        id
    }

    /// Posts the timer at `deadline`. A `on_monotonic` deadline is on the monotonic clock and goes to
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
            // The machine may be asleep again before JavaScript can arm the next wake.
            KernelTimer::Posix(timer, _) if clock.is_alarm() && period > 0 => {
                let periods = (SHORTEST_ALARM_INTERVAL - 1) / period + 1;
                return timer.set(Expiry::Repeating(deadline.max(1), periods * period));
            }
            // Already due, so spare the trip through the kernel and the reader.
            _ if delay <= 0 => {
                entry.disarm()?;
                self.mailbox.post(id);
                return Ok(());
            }
            KernelTimer::Posix(timer, _) => {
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
            true => self.reader.patrol(self.id, id),
            false => Ok(()),
        }
    }

    pub fn disarm(&mut self, id: TimerId) -> Result<()> {
        self.timers.get_mut(&id).ok_or(Error::INVALID)?.disarm()
    }

    pub fn delete(&mut self, id: TimerId) -> Result<()> {
        self.timers.remove(&id).ok_or(Error::INVALID)?;
        self.handled.retain(|&other| other != id);
        self.mailbox.forget(id);
        Ok(())
    }

    /// The kernel's own view: the time left, and the overrun of the last signal.
    pub fn inspect(&self, id: TimerId) -> Result<(Nanos, i32)> {
        match &self.timers.get(&id).ok_or(Error::INVALID)?.kernel {
            KernelTimer::Posix(timer, _) => Ok((timer.time_left()?, timer.overrun()?)),
            KernelTimer::Interval(itimer) => Ok((itimer.time_left()?, 0)),
        }
    }

    pub fn observe(&self, id: TimerId) -> Result<Observation> {
        let entry = self.timers.get(&id).ok_or(Error::INVALID)?;
        let (KernelTimer::Posix(timer, _), Some(task)) =
            (&entry.kernel, entry.clock.watched_task())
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

    pub fn drain(&mut self, out: &mut [TimerId]) -> Result<usize> {
        let mut count = 0;
        for (id, bell) in self.bells() {
            if count < out.len() && bell.take_fired() {
                out[count] = id;
                count += 1;
            }
        }
        Ok(count + self.mailbox.drain(&mut out[count..])?)
    }

    /// See [`crate::wake::high_water`].
    pub fn mark(&self, clock: Clock, deadline: Nanos, is_wanted: bool) -> Result<()> {
        if clock.counts_cpu() || deadline < 0 {
            return Err(Error::INVALID);
        }
        if !is_wanted {
            self.mailbox.high_water().unmark(clock, deadline);
            return Ok(());
        }
        self.mailbox.high_water().mark(clock, deadline);
        match deadline - clock.now()? {
            ..=0 => Ok(()),
            delay => self.reader.look_within(delay),
        }
    }

    pub fn take_reached(&self, clock: Clock) -> Nanos {
        self.mailbox.high_water().take_reached(clock)
    }

    pub fn watch_steps(&self, is_wanted: bool) -> Result<()> {
        if is_wanted {
            return self.reader.watch_steps(self.id);
        }
        self.reader.ignore_steps(self.id);
        while self.take_step().is_some() {}
        Ok(())
    }

    pub fn take_step(&self) -> Option<Step> {
        self.mailbox.take_step()
    }

    /// See [`crate::tuning::nudger`]. Zero cancels.
    pub fn nudge(&mut self, at: Nanos) -> Result<()> {
        match at {
            ..0 => return Err(Error::INVALID),
            0 => self.nudgers.cancel(),
            _ => self.nudgers.request(at, &self.mailbox)?,
        }
        Ok(())
    }

    /// Replaces any earlier tuning, also if it fails. Returns whether the slice is short.
    pub fn tune(&mut self, priority: Option<u32>, cpus: Option<CpuSet>) -> Result<bool> {
        self.untune();
        let (tuning, is_short) = Tuning::start(priority, cpus)?;
        self.tuning = Some(tuning);
        self.reader.set_tuned(self.id, true);
        Ok(is_short)
    }

    pub fn untune(&mut self) {
        self.tuning = None;
        self.reader.set_tuned(self.id, false);
    }

    /// Deno may have closed the doorbell when it tore the isolate down, and the number may be in
    /// use again, so it is closed only if it is still this pipe.
    fn reclaim_doorbell(&self, doorbell: RawFd) {
        // SAFETY: stat is plain data, for which all zeroes is valid.
        let mut found: libc::stat = unsafe { mem::zeroed() };
        // SAFETY: `found` is a valid place for the result; a closed number only makes the call fail.
        let is_open = unsafe { libc::fstat(doorbell, &mut found) } == 0;
        let is_same = |pipe: libc::stat| (pipe.st_dev, pipe.st_ino) == (found.st_dev, found.st_ino);
        if is_open && fstat(self.mailbox.read_end()).is_ok_and(is_same) {
            // SAFETY: it is our pipe, and the isolate that watched it has ended.
            unsafe { libc::close(doorbell) };
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.reader.detach(self.id);
        if let Some(doorbell) = self.doorbell {
            self.reclaim_doorbell(doorbell);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nix::poll::{PollFd, PollFlags, poll};
    use std::os::fd::AsFd;

    const MILLISECOND: Nanos = 1_000_000;

    fn next_posted(connection: &mut Connection) -> Vec<TimerId> {
        let pipe = connection.mailbox.read_end();
        let mut readable = [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)];
        assert_eq!(poll(&mut readable, 30_000u16), Ok(1));
        nix::unistd::read(pipe, &mut [0; 16]).unwrap();
        let mut out = [0; 16];
        let count = connection.drain(&mut out).unwrap();
        out[..count].to_vec()
    }

    #[test]
    fn an_expiry_reaches_its_own_port_and_is_not_early() {
        let (mut connection, mut other) =
            (Connection::open().unwrap(), Connection::open().unwrap());
        let timer = connection.create_timer(Clock::MONOTONIC).unwrap();
        let deadline = Clock::MONOTONIC.now().unwrap() + 5 * MILLISECOND;
        connection.arm(timer, deadline, false, 0).unwrap();
        assert_eq!(next_posted(&mut connection), [timer]);
        assert!(Clock::MONOTONIC.now().unwrap() >= deadline);
        assert_eq!(connection.inspect(timer), Ok((0, 0)));
        assert_eq!(other.drain(&mut [0; 4]), Ok(0));
    }

    #[test]
    fn a_direct_timer_rings_through_its_own_thread() {
        let mut connection = Connection::open().unwrap();
        let timer = connection.create_direct_timer(Clock::MONOTONIC).unwrap();
        let deadline = Clock::MONOTONIC.now().unwrap() + MILLISECOND;
        connection.arm(timer, deadline, false, 0).unwrap();
        crate::wake::wait::spin(Nanos::MAX, || connection.is_rung()).unwrap();
        assert_eq!(next_posted(&mut connection), [timer]);
        assert!(Clock::MONOTONIC.now().unwrap() >= deadline);
    }

    #[test]
    fn a_steady_deadline_on_the_realtime_clock_is_a_delay() {
        let mut connection = Connection::open().unwrap();
        let timer = connection.create_timer(Clock::REALTIME).unwrap();
        let hour = 3_600_000 * MILLISECOND;
        connection
            .arm(timer, Clock::MONOTONIC.now().unwrap() + hour, true, 0)
            .unwrap();
        let (left, _) = connection.inspect(timer).unwrap();
        assert!(hour / 2 < left && left <= hour);
    }

    #[test]
    fn the_patrol_finds_that_a_watched_thread_has_ended() {
        let mut connection = Connection::open().unwrap();
        let (send_clock, clock) = std::sync::mpsc::channel();
        let (finish, finished) = std::sync::mpsc::channel::<()>();
        let thread = std::thread::spawn(move || {
            send_clock.send(Clock::of_this_thread().unwrap()).unwrap();
            finished.recv().unwrap_err();
        });
        let timer = connection.create_timer(clock.recv().unwrap()).unwrap();
        assert!(!connection.observe(timer).unwrap().ended);
        connection.arm(timer, Nanos::MAX, false, 0).unwrap();
        drop(finish);
        thread.join().unwrap();
        assert_eq!(next_posted(&mut connection), [timer]);
        while !connection.observe(timer).unwrap().ended {
            std::thread::yield_now();
        }
    }

    #[test]
    fn a_doorbell_number_that_was_reused_is_left_open() {
        let connection = Connection::open().unwrap();
        let doorbell = connection.doorbell().unwrap();
        let (stranger, _) = nix::unistd::pipe().unwrap();
        // SAFETY: both descriptors belong to this test.
        unsafe { libc::dup2(std::os::fd::AsRawFd::as_raw_fd(&stranger), doorbell) };
        drop(connection);
        // SAFETY: as above.
        assert_eq!(unsafe { libc::close(doorbell) }, 0);
    }
}
