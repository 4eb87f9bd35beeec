//! The doorbell: a Node-API thread-safe function, which any thread can ring.
//!
//! Deno looks for a ring at the start of every turn of its event loop, and a ring wakes it if it
//! is parked. Rings are merged until JavaScript answers.
//!
//! Hazards:
//! - The isolate can be torn down while another thread rings. A ring holds the read lock, and
//!   teardown takes the function away under the write lock before it releases it.
//!   Ringers do not exclude each other, since one may be preempted by the thread that it woke.
//! - Deno looks for calls and only then registers its waker (`poll_inner` in its `tasks.rs`). A
//!   ring between the two is queued but wakes nobody. See [`Doorbell::retry`].

use crate::wake::node_api::ThreadsafeFunction;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{PoisonError, RwLock};

#[derive(Default)]
pub struct Doorbell {
    function: RwLock<Option<ThreadsafeFunction>>,
    is_unanswered: AtomicBool,
    is_muted: AtomicBool,
}

impl Doorbell {
    fn with_function(&self, action: impl FnOnce(&ThreadsafeFunction)) {
        let function = self.function.read().unwrap_or_else(PoisonError::into_inner);
        function.as_ref().map(action);
    }

    /// Returns the function that it had. Once this has returned, no thread is using that one.
    pub fn replace(&self, function: Option<ThreadsafeFunction>) -> Option<ThreadsafeFunction> {
        let mut slot = self
            .function
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut slot, function)
    }

    /// Returns whether this was a new ring, instead of being merged or muted.
    pub fn ring(&self) -> bool {
        let is_new = !self.is_muted.load(SeqCst) && !self.is_unanswered.swap(true, SeqCst);
        if is_new {
            self.with_function(ThreadsafeFunction::call);
        }
        is_new
    }

    /// Rings once more if the last ring is still unanswered, and returns whether it was. Any
    /// thread but the JavaScript thread must come back to do this, in case its ring woke nobody.
    pub fn retry(&self) -> bool {
        let is_needed = self.is_unanswered.load(SeqCst) && !self.is_muted.load(SeqCst);
        if is_needed {
            self.with_function(ThreadsafeFunction::call);
        }
        is_needed
    }

    /// Call it before looking for news, so that later news rings again.
    pub fn answer(&self) {
        self.is_unanswered.store(false, SeqCst);
    }

    /// Unmuting rings, in place of whatever was held back. Returns whether a ring is on its way.
    pub fn mute(&self, is_wanted: bool) -> bool {
        if self.is_muted.swap(is_wanted, SeqCst) && !is_wanted {
            self.answer();
            self.ring();
        }
        self.is_unanswered.load(SeqCst)
    }

    /// # Safety
    /// Only on the thread that created the function.
    pub unsafe fn keep_alive(&self, is_wanted: bool) {
        // SAFETY: the caller's promise.
        self.with_function(|function| unsafe { function.keep_alive(is_wanted) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_is_repeated_until_it_is_answered_but_not_while_muted() {
        let doorbell = Doorbell::default();
        doorbell.ring();
        assert!(doorbell.retry() && doorbell.retry());
        doorbell.answer();
        assert!(!doorbell.retry());
        assert!(!doorbell.mute(true));
        doorbell.ring();
        assert!(!doorbell.retry());
        doorbell.mute(false);
        assert!(doorbell.retry());
        assert!(doorbell.mute(true));
    }
}
