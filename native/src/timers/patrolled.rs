//! Keeps the patrol's errand for a CPU timer in step with its deadline, and with whether it is awaited.

use crate::clock::{FARTHEST_TIME, Nanos};
use crate::error::Result;
use crate::wake::patrol::{CpuClock, Errand};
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

    fn errand(&self) -> Option<Errand> {
        let (deadline, tag) = (self.deadline?, self.tag);
        let post = Errand::Post { deadline, tag };
        match self.clock {
            CpuClock::Watched(_) if self.is_awaited => Some(post),
            CpuClock::Watched(_) => Some(Errand::Read { tag }),
            CpuClock::Own(_) => (self.is_awaited && deadline <= FARTHEST_TIME).then_some(post),
        }
    }

    fn enlist(&self) -> Result<()> {
        (self.errand()).map_or(Ok(()), |errand| self.reader.patrol(&self.clock, errand))
    }

    fn withdraw(&self) {
        if let Some(errand) = self.errand() {
            self.reader.cancel_patrol(&self.clock, errand);
        }
    }
}

impl Drop for Patrolled {
    fn drop(&mut self) {
        self.withdraw();
    }
}
