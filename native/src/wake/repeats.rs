//! Ringing again when a ring goes unanswered.

use crate::clock::{MILLISECOND, Nanos};
use crate::wake::mailbox::Mailbox;
use std::sync::{Arc, Weak};

/// How long a ring may go unanswered before it is repeated. The wait then doubles.
const FIRST_REPEAT_DELAY: Nanos = 20 * MILLISECOND;

struct Repeat {
    mailbox: Weak<Mailbox>,
    due: Nanos,
    delay: Nanos,
}

/// The reader's rings that may have woken nobody. `doorbell.rs` says how that happens.
#[derive(Default)]
pub struct Repeats(Vec<Repeat>);

impl Repeats {
    pub fn due(&self) -> Option<Nanos> {
        self.0.iter().map(|repeat| repeat.due).min()
    }

    /// A new ring shows that the last one was answered, so it takes that one's place.
    pub fn note_ring(&mut self, mailbox: &Arc<Mailbox>, now: Nanos) {
        (self.0).retain(|repeat| repeat.mailbox.as_ptr() != Arc::as_ptr(mailbox));
        self.0.push(Repeat {
            mailbox: Arc::downgrade(mailbox),
            due: now + FIRST_REPEAT_DELAY,
            delay: FIRST_REPEAT_DELAY,
        });
    }

    pub fn ring_again(&mut self, now: Nanos) {
        self.0.retain_mut(|repeat| {
            if now < repeat.due {
                return true;
            }
            repeat.delay = repeat.delay.saturating_mul(2);
            repeat.due = now.saturating_add(repeat.delay);
            (repeat.mailbox.upgrade()).is_some_and(|mailbox| mailbox.doorbell.repeat())
        });
    }
}
