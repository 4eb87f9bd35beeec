//! One JavaScript module's timers, with the mailbox that their wake-ups arrive in.

use crate::clock::{Clock, Nanos};
use crate::error::{Call, During, Error, Result};
use crate::id_map::IdMap;
use crate::itimer::{Itimer, Kind};
use crate::itimer_signal::Claim;
use crate::lead::Lead;
use crate::mailbox::{Mailbox, TimerId};
use crate::posix_timer::{Expiry, PosixTimer};
use crate::reader::{PortId, Reader};
use crate::task;
use nix::errno::Errno;
use nix::sys::stat::fstat;
use std::mem;
use std::os::fd::{IntoRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

/// Ids stay small integers in V8. They repeat only after a billion, and never while in use.
const ID_LIMIT: u32 = 1 << 30;

/// Process-wide, so that one thread's handle means nothing on another.
fn next_id() -> u32 {
    static COUNTER: AtomicU32 = AtomicU32::new(0);
    COUNTER.fetch_add(1, Ordering::Relaxed) % ID_LIMIT + 1
}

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

/// The wake-up that the lead will learn from next.
struct Trial {
    timer: TimerId,
    clock: Clock,
    deadline: Nanos,
    lead: Nanos,
}

/// A reading of another task's CPU clock.
pub struct Observation {
    pub reading: Nanos,
    pub ended: bool,
}

pub struct Port {
    id: PortId,
    // Declared before `reader`, so that no timer outlives the thread that it signals.
    timers: IdMap<Entry>,
    itimers: Vec<TimerId>,
    mailbox: Arc<Mailbox>,
    reader: Arc<Reader>,
    lead: Lead,
    trial: Option<Trial>,
    /// The copy of the pipe's read end that JavaScript watches, until JavaScript closes it itself.
    doorbell: Option<RawFd>,
}

impl Port {
    pub fn open() -> Result<Self> {
        let mailbox = Arc::new(Mailbox::new()?);
        let doorbell = mailbox.read_end().try_clone().during(Call::Pipe)?;
        let (id, reader) = (next_id(), Reader::shared()?);
        reader.attach(id, Arc::clone(&mailbox))?;
        Ok(Self {
            id,
            timers: IdMap::default(),
            itimers: Vec::new(),
            mailbox,
            reader,
            lead: Lead::default(),
            trial: None,
            doorbell: Some(doorbell.into_raw_fd()),
        })
    }

    pub fn id(&self) -> PortId {
        self.id
    }

    pub fn is_rung(&self) -> bool {
        self.mailbox.is_rung() || self.claims().any(|(_, claim)| claim.has_fired())
    }

    /// Itimers ring from a signal handler, which cannot take the mailbox's lock.
    fn claims(&self) -> impl Iterator<Item = (TimerId, &Claim)> {
        self.itimers
            .iter()
            .filter_map(|id| match &self.timers[id].kernel {
                KernelTimer::Interval(itimer) => Some((*id, itimer.claim())),
                KernelTimer::Posix(_) => None,
            })
    }

    pub fn doorbell(&self) -> Result<RawFd> {
        self.doorbell.ok_or(Error::INVALID)
    }

    pub fn disown_doorbell(&mut self) {
        self.doorbell = None;
    }

    fn unused_id(&self) -> TimerId {
        loop {
            let id = next_id();
            if !self.timers.contains_key(&id) {
                return id;
            }
        }
    }

    pub fn create_timer(&mut self, clock: Clock) -> Result<TimerId> {
        let id = self.unused_id();
        let timer = PosixTimer::create(clock, &self.reader.target(self.id, id))
            .map_err(|error| self.reader.failure().unwrap_or(error))?;
        if clock.watched_task().is_some() {
            self.mailbox.start_sampling(id, clock);
        }
        let kernel = KernelTimer::Posix(timer);
        self.timers.insert(id, Entry { clock, kernel });
        Ok(id)
    }

    pub fn create_itimer(&mut self, kind: Kind) -> Result<TimerId> {
        let (id, clock) = (self.unused_id(), kind.clock());
        let itimer = Itimer::open(kind, Arc::clone(&self.mailbox))?;
        let kernel = KernelTimer::Interval(Box::new(itimer));
        self.timers.insert(id, Entry { clock, kernel });
        self.itimers.push(id);
        Ok(id)
    }

    /// Posts the timer at `deadline`, less the [`Lead`]. A `steady` deadline is on the monotonic
    /// clock and goes to the kernel as a delay, which is how a realtime timer ignores clock steps.
    /// A timer whose task has ended is posted at once, so that its owner comes to look.
    pub fn arm(&mut self, id: TimerId, deadline: Nanos, steady: bool) -> Result<()> {
        match self.start(id, deadline, steady) {
            Err(error) if error.errno == Errno::ESRCH => {
                self.mailbox.post(id);
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn start(&mut self, id: TimerId, deadline: Nanos, steady: bool) -> Result<()> {
        let entry = self.timers.get_mut(&id).ok_or(Error::INVALID)?;
        if deadline < 0 {
            return Err(Error::INVALID);
        }
        self.trial.take_if(|trial| trial.timer == id);
        let clock = if steady {
            Clock::MONOTONIC
        } else {
            entry.clock
        };
        let delay = deadline - clock.now()?;
        if delay <= 0 {
            // Already due, so spare the trip through the kernel and the reader.
            entry.disarm()?;
            self.mailbox.post(id);
            return Ok(());
        }
        let signal_may_not_come = match &mut entry.kernel {
            KernelTimer::Posix(timer) => {
                let mut lead = 0;
                if entry.clock.is_plain() {
                    lead = self.lead.within(delay);
                    self.trial = Some(Trial {
                        timer: id,
                        clock,
                        deadline,
                        lead,
                    });
                }
                timer.set(match steady {
                    true => Expiry::After(delay - lead),
                    false => Expiry::At(deadline - lead),
                })?;
                entry.clock.watched_task().is_some()
            }
            KernelTimer::Interval(itimer) => {
                itimer.arm(delay)?;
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
        self.itimers.retain(|&other| other != id);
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

    pub fn drain(&mut self, out: &mut [TimerId]) -> Result<usize> {
        let mut count = 0;
        for (id, claim) in self.claims() {
            if count < out.len() && claim.take_fired() {
                out[count] = id;
                count += 1;
            }
        }
        count += self.mailbox.drain(&mut out[count..])?;
        if let Some(trial) = self.trial.take_if(|t| out[..count].contains(&t.timer)) {
            let lateness = trial.clock.now()? - trial.deadline;
            self.lead.learn(trial.lead, lateness);
        }
        Ok(count)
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

impl Drop for Port {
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

    fn next_posted(port: &mut Port) -> Vec<TimerId> {
        let pipe = port.mailbox.read_end();
        let mut readable = [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)];
        assert_eq!(poll(&mut readable, 30_000u16), Ok(1));
        nix::unistd::read(pipe, &mut [0; 16]).unwrap();
        let mut out = [0; 16];
        let count = port.drain(&mut out).unwrap();
        out[..count].to_vec()
    }

    #[test]
    fn an_expiry_reaches_its_own_port_and_is_not_early() {
        let (mut port, mut other) = (Port::open().unwrap(), Port::open().unwrap());
        let timer = port.create_timer(Clock::MONOTONIC).unwrap();
        let deadline = Clock::MONOTONIC.now().unwrap() + 5 * MILLISECOND;
        port.arm(timer, deadline, false).unwrap();
        assert_eq!(next_posted(&mut port), [timer]);
        assert!(Clock::MONOTONIC.now().unwrap() >= deadline);
        assert_eq!(port.inspect(timer), Ok((0, 0)));
        assert_eq!(other.drain(&mut [0; 4]), Ok(0));
    }

    #[test]
    fn a_steady_deadline_on_the_realtime_clock_is_a_delay() {
        let mut port = Port::open().unwrap();
        let timer = port.create_timer(Clock::from_code(1).unwrap()).unwrap();
        let hour = 3_600_000 * MILLISECOND;
        port.arm(timer, Clock::MONOTONIC.now().unwrap() + hour, true)
            .unwrap();
        let (left, _) = port.inspect(timer).unwrap();
        assert!(hour / 2 < left && left <= hour);
    }

    #[test]
    fn the_patrol_finds_that_a_watched_thread_has_ended() {
        let mut port = Port::open().unwrap();
        let (send_clock, clock) = std::sync::mpsc::channel();
        let (finish, finished) = std::sync::mpsc::channel::<()>();
        let thread = std::thread::spawn(move || {
            send_clock.send(Clock::of_this_thread().unwrap()).unwrap();
            finished.recv().unwrap_err();
        });
        let timer = port.create_timer(clock.recv().unwrap()).unwrap();
        assert!(!port.observe(timer).unwrap().ended);
        port.arm(timer, Nanos::MAX, false).unwrap();
        drop(finish);
        thread.join().unwrap();
        assert_eq!(next_posted(&mut port), [timer]);
        while !port.observe(timer).unwrap().ended {
            std::thread::yield_now();
        }
    }

    #[test]
    fn a_doorbell_number_that_was_reused_is_left_open() {
        let port = Port::open().unwrap();
        let doorbell = port.doorbell().unwrap();
        let (stranger, _) = nix::unistd::pipe().unwrap();
        // SAFETY: both descriptors belong to this test.
        unsafe { libc::dup2(std::os::fd::AsRawFd::as_raw_fd(&stranger), doorbell) };
        drop(port);
        // SAFETY: as above.
        assert_eq!(unsafe { libc::close(doorbell) }, 0);
    }
}
