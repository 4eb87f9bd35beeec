//! The timers of one JavaScript thread that are worth a look, and the pipe that says so.
//!
//! The reader posts and the JavaScript thread drains. The pipe is written outside the lock, or the
//! thread that it wakes would go straight back to sleep on that lock.

use crate::clock::{Clock, Nanos};
use crate::error::{Call, During, Error, Result};
use crate::id_map::{IdMap, IdSet};
use crate::lock::lock;
use crate::wake::high_water::HighWater;
use crate::wake::step_notice::Step;
use nix::fcntl::OFlag;
use std::collections::VecDeque;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};

pub type TimerId = u32;

/// Later steps of the wall clock are added to the last, until JavaScript takes some.
const MOST_STEPS: usize = 1024;

#[derive(Default)]
struct Contents {
    /// Oldest first. May still name timers that `waiting` has forgotten.
    order: VecDeque<TimerId>,
    waiting: IdSet,
    /// The clocks of other tasks, read at each post because the task may end before the drain.
    samples: IdMap<(Clock, Nanos)>,
    steps: VecDeque<Step>,
    failure: Option<Error>,
}

pub struct Mailbox {
    contents: Mutex<Contents>,
    high_water: Mutex<HighWater>,
    rung: AtomicBool,
    bell: OwnedFd,
    /// Held so that a write never meets a closed pipe, and so never raises SIGPIPE.
    read_end: OwnedFd,
}

impl Mailbox {
    pub fn new() -> Result<Self> {
        let (read_end, bell) =
            nix::unistd::pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).during(Call::Pipe)?;
        Ok(Self {
            contents: Mutex::default(),
            high_water: Mutex::default(),
            rung: AtomicBool::new(false),
            bell,
            read_end,
        })
    }

    pub fn read_end(&self) -> &OwnedFd {
        &self.read_end
    }

    pub fn bell(&self) -> RawFd {
        self.bell.as_raw_fd()
    }

    pub fn is_rung(&self) -> bool {
        self.rung.load(Ordering::Relaxed)
    }

    fn ring(&self, contents: MutexGuard<Contents>) {
        let was_rung = self.rung.swap(true, Ordering::Relaxed);
        drop(contents);
        if !was_rung {
            self.strike();
        }
    }

    /// Rings with nothing posted. It claims nothing, so a starved caller holds no other ring up.
    pub fn knock(&self) {
        if !self.is_rung() {
            self.strike();
        }
    }

    fn strike(&self) {
        // Only a full pipe can refuse, and a full pipe is as good as rung.
        let _ = nix::unistd::write(&self.bell, &[0]);
    }

    pub fn post(&self, timer: TimerId) {
        let mut contents = lock(&self.contents);
        if let Some((clock, reading)) = contents.samples.get_mut(&timer) {
            *reading = clock.now().unwrap_or(*reading);
        }
        if contents.waiting.insert(timer) {
            contents.order.push_back(timer);
        }
        self.ring(contents);
    }

    pub fn post_step(&self, mut step: Step) {
        let mut contents = lock(&self.contents);
        if contents.steps.len() == MOST_STEPS {
            step.size += contents.steps.pop_back().map_or(0, |last| last.size);
        }
        contents.steps.push_back(step);
        self.ring(contents);
    }

    pub fn take_step(&self) -> Option<Step> {
        lock(&self.contents).steps.pop_front()
    }

    pub fn high_water(&self) -> MutexGuard<'_, HighWater> {
        lock(&self.high_water)
    }

    /// Makes every later drain fail, so that nobody waits for a reader that is gone.
    pub fn fail(&self, error: Error) {
        let mut contents = lock(&self.contents);
        contents.failure = Some(error);
        self.ring(contents);
    }

    /// Moves the oldest ids into `out`, and rings again if more are left.
    pub fn drain(&self, out: &mut [TimerId]) -> Result<usize> {
        let mut contents = lock(&self.contents);
        if let Some(error) = contents.failure {
            return Err(error);
        }
        self.rung.store(false, Ordering::Relaxed);
        let mut count = 0;
        while count < out.len()
            && let Some(timer) = contents.order.pop_front()
        {
            if contents.waiting.remove(&timer) {
                out[count] = timer;
                count += 1;
            }
        }
        if !contents.order.is_empty() {
            self.ring(contents);
        }
        Ok(count)
    }

    pub fn start_sampling(&self, timer: TimerId, clock: Clock) {
        lock(&self.contents).samples.insert(timer, (clock, 0));
    }

    /// The timer's clock at its last post; zero before the first.
    pub fn sample(&self, timer: TimerId) -> Nanos {
        let contents = lock(&self.contents);
        contents.samples.get(&timer).map_or(0, |sample| sample.1)
    }

    /// Drops a deleted timer, so that memory stays flat while the event loop is blocked.
    pub fn forget(&self, timer: TimerId) {
        let contents = &mut *lock(&self.contents);
        if !contents.samples.is_empty() {
            contents.samples.remove(&timer);
        }
        if !contents.waiting.is_empty()
            && contents.waiting.remove(&timer)
            && contents.order.len() > 2 * contents.waiting.len()
        {
            contents.order.retain(|id| contents.waiting.contains(id));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rings(mailbox: &Mailbox) -> usize {
        nix::unistd::read(mailbox.read_end(), &mut [0; 16]).unwrap_or(0)
    }

    #[test]
    fn posts_ring_once_and_drain_in_order_without_repeats() {
        let mailbox = Mailbox::new().unwrap();
        for timer in [3, 1, 3, 2] {
            mailbox.post(timer);
        }
        assert_eq!(rings(&mailbox), 1);
        let mut out = [0; 8];
        assert_eq!(mailbox.drain(&mut out), Ok(3));
        assert_eq!(out[..3], [3, 1, 2]);
        assert_eq!(rings(&mailbox), 0);
    }

    #[test]
    fn a_partial_drain_rings_for_the_rest() {
        let mailbox = Mailbox::new().unwrap();
        (1..=3).for_each(|timer| mailbox.post(timer));
        rings(&mailbox);
        assert_eq!(mailbox.drain(&mut [0; 2]), Ok(2));
        assert_eq!(rings(&mailbox), 1);
        assert_eq!(mailbox.drain(&mut [0; 2]), Ok(1));
    }

    #[test]
    fn forgotten_timers_take_no_room() {
        let mailbox = Mailbox::new().unwrap();
        mailbox.post(1);
        for timer in 2..10_000 {
            mailbox.post(timer);
            mailbox.forget(timer);
        }
        assert!(lock(&mailbox.contents).order.len() <= 3);
        let mut out = [0; 8];
        assert_eq!((mailbox.drain(&mut out), out[0]), (Ok(1), 1));
    }

    #[test]
    fn a_failure_rings_and_stays() {
        let mailbox = Mailbox::new().unwrap();
        mailbox.fail(Error::PANIC);
        assert_eq!(rings(&mailbox), 1);
        assert_eq!(mailbox.drain(&mut [0]), Err(Error::PANIC));
        assert_eq!(mailbox.drain(&mut [0]), Err(Error::PANIC));
    }
}
