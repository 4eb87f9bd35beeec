//! What the reader knows: where each signal goes, and what it must do when no signal comes.

use crate::clock::Nanos;
use crate::error::{Error, Result};
use crate::id_map::{IdMap, IdSet};
use crate::wake::high_water::earlier;
use crate::wake::mailbox::{Mailbox, TimerId};
use crate::wake::retries::Retries;
use crate::wake::step_notice::StepNotice;
use std::collections::HashSet;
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
    /// Tags to post at `patrol_due`, for timers whose signal may never come.
    pub patrol: HashSet<u64>,
    pub patrol_due: Option<Nanos>,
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

    pub fn open_step_notice(&mut self) -> Result<()> {
        if self.step_notice.is_none() {
            self.step_notice = Some(Arc::new(StepNotice::open()?));
        }
        Ok(())
    }

    /// Reports a step of the wall clock, reads the marked clocks, and adds the patrol's tags to
    /// `to_post` if they are due.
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
        if self.patrol_due.take_if(|due| now >= *due).is_some() {
            to_post.extend(self.patrol.drain());
        }
        Ok(())
    }
}
