//! What the reader knows: where each signal goes, and what it must do when no signal comes.

use crate::clock::Nanos;
use crate::error::{Error, Result};
use crate::id_map::{IdMap, IdSet};
use crate::wake::high_water::earlier;
use crate::wake::mailbox::{Mailbox, TimerId};
use crate::wake::patrol::Patrol;
use crate::wake::retries::Retries;
use crate::wake::step_notice::StepNotice;
use libc::signalfd_siginfo;
use std::sync::Arc;

pub type ConnectionId = u32;

/// The value that a timer's signal carries.
pub fn tag(connection: ConnectionId, timer: TimerId) -> u64 {
    u64::from(connection) << 32 | u64::from(timer)
}

/// The times are on the monotonic clock.
#[derive(Default)]
pub struct Routes {
    pub mailboxes: IdMap<Arc<Mailbox>>,
    pub patrol: Patrol,
    /// When the clock reaches the first mark of any mailbox's high water.
    pub look_due: Option<Nanos>,
    pub step_watchers: IdSet,
    /// Open while there are watchers or marks.
    pub step_notice: Option<Arc<StepNotice>>,
    pub stopping: bool,
    pub failure: Option<Error>,
}

impl Routes {
    pub fn mailbox(&self, tag: u64) -> Option<&Arc<Mailbox>> {
        self.mailboxes.get(&((tag >> 32) as ConnectionId))
    }

    /// Adds the tag of every timer that this signal may be from, and counts it as a reminder.
    ///
    /// gVisor fills in the record as if a child process had sent it. So the kernel's id of the
    /// timer is in `ssi_pid`, which Linux leaves zero. Before April 2026 there is no tag either,
    /// only its lower half in `ssi_status`.
    pub fn attribute(&self, signal: &signalfd_siginfo, to_post: &mut Vec<u64>) {
        let kernel_id = signal.ssi_tid | signal.ssi_pid;
        if let Some(mailbox) = self.mailbox(signal.ssi_ptr) {
            mailbox.reminders.count(kernel_id);
            return to_post.push(signal.ssi_ptr);
        }
        // A whole tag with no mailbox is from a thread that has ended.
        if signal.ssi_ptr != 0 {
            return;
        }
        let hint = Some(signal.ssi_status as TimerId).filter(|&timer| timer != 0);
        for (&connection, mailbox) in &self.mailboxes {
            for timer in mailbox.timers_matching(hint) {
                mailbox.reminders.count(kernel_id);
                to_post.push(tag(connection, timer));
            }
        }
    }

    pub fn open_step_notice(&mut self) -> Result<()> {
        if self.step_notice.is_none() {
            self.step_notice = Some(Arc::new(StepNotice::open()?));
        }
        Ok(())
    }

    /// Reports a step of the wall clock, reads the marked clocks, and adds to `to_post` what the
    /// patrol finds.
    pub fn do_timed_work(
        &mut self,
        now: Nanos,
        to_post: &mut Vec<u64>,
        retries: &mut Retries,
    ) -> Result<()> {
        let step = self.step_notice.as_ref().map_or(Ok(None), |n| n.take())?;
        // Also before it is due, since a step or a suspend may have brought a mark forward.
        if self.look_due.take().is_some() {
            for mailbox in self.mailboxes.values() {
                let left = mailbox.high_water().look()?;
                self.look_due = earlier(self.look_due, left.map(|left| now.saturating_add(left)));
            }
        }
        if let Some(step) = step {
            let watchers = self.step_watchers.iter();
            for mailbox in watchers.filter_map(|id| self.mailboxes.get(id)) {
                retries.note_post(mailbox, mailbox.post_step(step), now);
            }
        }
        if self.look_due.is_none() && self.step_watchers.is_empty() {
            self.step_notice = None;
        }
        self.patrol.run_if_due(now, to_post);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Connection 1 has timers 10 and 11, and connection 2 has timer 20, and had 21.
    fn posted_for(whole_tag: u64, lower_half: i32) -> Vec<u64> {
        let mut routes = Routes::default();
        for (connection, timer) in [(1, 10), (1, 11), (2, 20), (2, 21)] {
            let mailbox = routes.mailboxes.entry(connection).or_default();
            mailbox.expect(timer, None);
        }
        routes.mailboxes[&2].forget(21);
        // SAFETY: signalfd_siginfo is plain data, for which all zeroes is valid.
        let mut signal: signalfd_siginfo = unsafe { std::mem::zeroed() };
        (signal.ssi_ptr, signal.ssi_status) = (whole_tag, lower_half);
        let mut tags = Vec::new();
        routes.attribute(&signal, &mut tags);
        tags.sort_unstable();
        tags
    }

    #[test]
    fn a_tag_or_its_lower_half_wakes_that_timer_alone() {
        assert_eq!(posted_for(tag(1, 11), 0), [tag(1, 11)]);
        assert_eq!(posted_for(tag(1, 11), 11), [tag(1, 11)]);
        assert_eq!(posted_for(0, 20), [tag(2, 20)]);
    }

    #[test]
    fn a_signal_that_names_nothing_wakes_every_timer() {
        assert_eq!(posted_for(0, 0), [tag(1, 10), tag(1, 11), tag(2, 20)]);
    }

    #[test]
    fn a_signal_that_outlived_its_timer_or_its_thread_wakes_nobody() {
        assert_eq!(posted_for(0, 21), []);
        assert_eq!(posted_for(tag(3, 30), 0), []);
    }
}
