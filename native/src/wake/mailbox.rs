//! The news for one JavaScript thread: which timers have fired, and steps of the wall clock.
//!
//! The reader posts and the JavaScript thread takes. The doorbell is rung outside the lock, or
//! the thread that it wakes would go straight back to sleep on that lock. Each method that posts
//! returns what [`Doorbell::ring`] did.

use crate::error::{Error, Result};
use crate::id_map::{IdMap, IdSet};
use crate::lock::lock;
use crate::timers::task::WatchedTask;
use crate::tuning::reminders::Reminders;
use crate::wake::doorbell::Doorbell;
use crate::wake::high_water::HighWater;
use crate::wake::step_notice::Step;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

pub type TimerId = u32;

/// Later steps of the wall clock are added to the last, until JavaScript takes some.
const MOST_STEPS: usize = 1024;

#[derive(Default)]
struct Contents {
    /// Every open POSIX timer, for a signal that does not say whose it is.
    timers: IdSet,
    /// Oldest first. May still name timers that `waiting` has forgotten.
    order: VecDeque<TimerId>,
    waiting: IdSet,
    /// By timer. Each is sampled at a post, because it may end before the post is taken.
    tasks: IdMap<Arc<WatchedTask>>,
    steps: VecDeque<Step>,
    failure: Option<Error>,
}

#[derive(Default)]
pub struct Mailbox {
    pub doorbell: Doorbell,
    pub reminders: Reminders,
    contents: Mutex<Contents>,
    high_water: Mutex<HighWater>,
    has_news: AtomicBool,
}

impl Mailbox {
    /// Whether anything may be waiting to be taken. It takes no lock.
    pub fn has_news(&self) -> bool {
        self.has_news.load(Ordering::SeqCst)
    }

    fn ring(&self, contents: MutexGuard<Contents>) -> bool {
        self.has_news.store(true, Ordering::SeqCst);
        drop(contents);
        self.doorbell.ring()
    }

    pub fn post(&self, timer: TimerId) -> bool {
        let mut contents = lock(&self.contents);
        if let Some(task) = contents.tasks.get(&timer) {
            task.sample();
        }
        if contents.waiting.insert(timer) {
            contents.order.push_back(timer);
        }
        self.ring(contents)
    }

    pub fn post_step(&self, mut step: Step) -> bool {
        let mut contents = lock(&self.contents);
        if contents.steps.len() == MOST_STEPS {
            step.size += contents.steps.pop_back().map_or(0, |last| last.size);
        }
        contents.steps.push_back(step);
        self.ring(contents)
    }

    pub fn take_step(&self) -> Option<Step> {
        lock(&self.contents).steps.pop_front()
    }

    pub fn high_water(&self) -> MutexGuard<'_, HighWater> {
        lock(&self.high_water)
    }

    /// Makes every later take fail, so that nobody waits for a reader that is gone.
    pub fn fail(&self, error: Error) -> bool {
        let mut contents = lock(&self.contents);
        contents.failure = Some(error);
        self.ring(contents)
    }

    /// Answers the doorbell, and takes the oldest post. The caller must come back for the rest.
    pub fn take(&self) -> Result<Option<TimerId>> {
        self.doorbell.answer();
        self.take_ahead()
    }

    /// Takes the oldest post ahead of its ring, which thus still counts as on its way.
    pub fn take_ahead(&self) -> Result<Option<TimerId>> {
        if !self.has_news() {
            return Ok(None);
        }
        let contents = &mut *lock(&self.contents);
        if let Some(error) = contents.failure {
            return Err(error);
        }
        let mut oldest_first = std::iter::from_fn(|| contents.order.pop_front());
        let timer = oldest_first.find(|timer| contents.waiting.remove(timer));
        (self.has_news).store(!contents.order.is_empty(), Ordering::SeqCst);
        Ok(timer)
    }

    /// Takes note of a new POSIX timer, until [`Self::forget`].
    pub fn expect(&self, timer: TimerId, task: Option<Arc<WatchedTask>>) {
        let mut contents = lock(&self.contents);
        contents.timers.insert(timer);
        contents.tasks.extend(task.map(|task| (timer, task)));
    }

    /// That timer if it is one of ours. With no hint, all of ours.
    pub fn timers_matching(&self, hint: Option<TimerId>) -> Vec<TimerId> {
        let timers = &lock(&self.contents).timers;
        match hint {
            Some(timer) => timers.get(&timer).copied().into_iter().collect(),
            None => timers.iter().copied().collect(),
        }
    }

    /// Drops a deleted timer, so that memory stays flat while the event loop is blocked.
    pub fn forget(&self, timer: TimerId) {
        let contents = &mut *lock(&self.contents);
        contents.timers.remove(&timer);
        if !contents.tasks.is_empty() {
            contents.tasks.remove(&timer);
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

    fn take_all(mailbox: &Mailbox) -> Vec<TimerId> {
        std::iter::from_fn(|| mailbox.take().unwrap()).collect()
    }

    #[test]
    fn posts_ring_once_and_are_taken_in_order_without_repeats() {
        let mailbox = Mailbox::default();
        let rings = [3, 1, 3, 2].map(|timer| mailbox.post(timer));
        assert_eq!(rings, [true, false, false, false]);
        assert_eq!(take_all(&mailbox), [3, 1, 2]);
        assert!(!mailbox.doorbell.retry());
    }

    #[test]
    fn there_is_news_until_the_last_post_has_been_taken() {
        let mailbox = Mailbox::default();
        for timer in 1..=3 {
            mailbox.post(timer);
        }
        mailbox.forget(2);
        assert_eq!((mailbox.take(), mailbox.has_news()), (Ok(Some(1)), true));
        assert_eq!((mailbox.take(), mailbox.has_news()), (Ok(Some(3)), false));
    }

    #[test]
    fn taking_ahead_leaves_the_ring_unanswered() {
        let mailbox = Mailbox::default();
        mailbox.post(1);
        assert_eq!(mailbox.take_ahead(), Ok(Some(1)));
        assert!(mailbox.doorbell.mute(true));
    }

    #[test]
    fn forgotten_timers_take_no_room() {
        let mailbox = Mailbox::default();
        mailbox.post(1);
        for timer in 2..10_000 {
            mailbox.post(timer);
            mailbox.forget(timer);
        }
        assert!(lock(&mailbox.contents).order.len() <= 3);
        assert_eq!(take_all(&mailbox), [1]);
    }

    #[test]
    fn a_failure_rings_and_stays() {
        let mailbox = Mailbox::default();
        assert!(mailbox.fail(Error::PANIC));
        assert_eq!(mailbox.take(), Err(Error::PANIC));
        assert_eq!(mailbox.take(), Err(Error::PANIC));
    }
}
