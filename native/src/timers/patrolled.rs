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

    /// A watched task is read once even if nobody waits, since it may be gone when somebody does.
    fn is_enlisted(&self) -> bool {
        match self.clock {
            CpuClock::Watched(_) => self.deadline.is_some(),
            CpuClock::Own(_) => self.wanted().is_some_and(|(time, _)| time <= FARTHEST_TIME),
        }
    }

    fn wanted(&self) -> Option<Deadline> {
        (self.deadline.filter(|_| self.is_awaited)).map(|time| (time, self.tag))
    }

    fn enlist(&self) -> Result<()> {
        match self.is_enlisted() {
            true => self.reader.patrol(&self.clock, self.wanted()),
            false => Ok(()),
        }
    }

    fn withdraw(&self) {
        if self.is_enlisted() {
            self.reader.cancel_patrol(&self.clock, self.wanted());
        }
    }
}

impl Drop for Patrolled {
    fn drop(&mut self) {
        self.withdraw();
    }
}
