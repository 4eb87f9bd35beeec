//! Keeps a CPU timer's deadline with the patrol for as long as it is both armed and awaited.

use crate::clock::{FARTHEST_TIME, Nanos};
use crate::error::Result;
use crate::wake::patrol::{CpuClock, Deadline};
use crate::wake::reader::Reader;
use std::sync::Arc;

pub struct Patrolled {
    pub clock: CpuClock,
    tag: u64,
    reader: Arc<Reader>,
    deadline: Option<Nanos>,
    is_awaited: bool,
}

impl Patrolled {
    pub fn new(clock: CpuClock, tag: u64, reader: Arc<Reader>) -> Self {
        Self {
            clock,
            tag,
            reader,
            deadline: None,
            is_awaited: false,
        }
    }

    pub fn set_deadline(&mut self, deadline: Option<Nanos>) -> Result<()> {
        self.withdraw();
        self.deadline = deadline;
        self.enlist()
    }

    pub fn set_awaited(&mut self, is_awaited: bool) -> Result<()> {
        self.withdraw();
        self.is_awaited = is_awaited;
        self.enlist()
    }

    fn wanted(&self) -> Option<Deadline> {
        let deadline = self.deadline.filter(|_| self.is_awaited)?;
        // A wait for a time that never comes can still end with its task.
        let can_end = deadline <= FARTHEST_TIME || matches!(self.clock, CpuClock::Watched(_));
        can_end.then_some((deadline, self.tag))
    }

    fn enlist(&self) -> Result<()> {
        (self.wanted()).map_or(Ok(()), |deadline| self.reader.patrol(&self.clock, deadline))
    }

    fn withdraw(&self) {
        if let Some(deadline) = self.wanted() {
            self.reader.cancel_patrol(&self.clock, deadline);
        }
    }
}

impl Drop for Patrolled {
    fn drop(&mut self) {
        self.withdraw();
    }
}
