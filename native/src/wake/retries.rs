//! Ringing again when a ring goes unanswered.

use crate::clock::{MILLISECOND, Nanos};
use crate::wake::mailbox::Mailbox;
use std::sync::{Arc, Weak};

/// How long a ring may go unanswered before it is repeated. The wait then doubles.
const FIRST_RETRY_DELAY: Nanos = 20 * MILLISECOND;

struct Retry {
    mailbox: Weak<Mailbox>,
    due: Nanos,
    delay: Nanos,
}

/// The reader's rings that may have woken nobody. `doorbell.rs` says how that happens.
#[derive(Default)]
pub struct Retries(Vec<Retry>);

impl Retries {
    pub fn due(&self) -> Option<Nanos> {
        self.0.iter().map(|retry| retry.due).min()
    }

    /// A new ring shows that the last one was answered, so it takes that one's place. A post that
    /// was merged may have been merged with another thread's ring, which needs a retry too.
    pub fn note_post(&mut self, mailbox: &Arc<Mailbox>, is_new_ring: bool, now: Nanos) {
        let is_same = |retry: &Retry| retry.mailbox.as_ptr() == Arc::as_ptr(mailbox);
        if !is_new_ring && self.0.iter().any(is_same) {
            return;
        }
        self.0.retain(|retry| !is_same(retry));
        self.0.push(Retry {
            mailbox: Arc::downgrade(mailbox),
            due: now + FIRST_RETRY_DELAY,
            delay: FIRST_RETRY_DELAY,
        });
    }

    pub fn ring_again(&mut self, now: Nanos) {
        self.0.retain_mut(|retry| {
            if now < retry.due {
                return true;
            }
            retry.delay = retry.delay.saturating_mul(2);
            retry.due = now.saturating_add(retry.delay);
            (retry.mailbox.upgrade()).is_some_and(|mailbox| mailbox.doorbell.retry())
        });
    }
}
