//! The short scheduler slice. A thread that wakes with a shorter slice than the running one
//! preempts it.

use crate::tuning::scheduling::{
    RESET_ON_FORK, attributes, has_slice, may_use_attributes, ordinary, set_attributes,
};
use libc::sched_attr;

/// The least that the kernel takes.
pub const SHORT: u64 = 100_000;

/// The calling thread's settings, if they have a slice. Before Linux 6.12 it reads as zero.
fn adjustable() -> Option<sched_attr> {
    (attributes().ok()).filter(|found| has_slice(found) && found.sched_runtime != 0)
}

/// Shortens the calling thread's slice, and returns whether the kernel took it.
pub fn shorten() -> bool {
    adjustable().is_some_and(|current| {
        // The flag keeps the slice from children, but would also take a negative nice value away.
        let reset = match current.sched_nice {
            ..0 => 0,
            _ => RESET_ON_FORK,
        };
        let wanted = sched_attr {
            sched_runtime: SHORT,
            sched_flags: current.sched_flags | reset,
            ..current
        };
        set_attributes(wanted).is_ok() && is_now(SHORT)
    })
}

fn is_now(slice: u64) -> bool {
    attributes().is_ok_and(|found| found.sched_runtime == slice)
}

/// The short slice of a thread that did not ask for one. It must be dropped on that thread.
pub struct AutomaticSlice {
    original_flags: u64,
}

impl AutomaticSlice {
    /// Leaves the thread alone if it has a policy, a slice or a negative nice value that somebody
    /// chose.
    pub fn take() -> Option<Self> {
        let original = may_use_attributes().then(adjustable)??;
        if original.sched_policy != libc::SCHED_OTHER as u32 || original.sched_nice < 0 {
            return None;
        }
        // The default slice can be found only by asking for it.
        set_attributes(ordinary(original)).ok()?;
        if !is_now(original.sched_runtime) {
            let _ = set_attributes(original);
            return None;
        }
        shorten().then(|| Self {
            original_flags: original.sched_flags,
        })
    }
}

impl Drop for AutomaticSlice {
    /// The thread may go on to run another program, as after a `--watch` restart.
    fn drop(&mut self) {
        if let Some(current) = adjustable().filter(|found| found.sched_runtime == SHORT) {
            let _ = set_attributes(sched_attr {
                sched_flags: self.original_flags,
                ..ordinary(current)
            });
        }
    }
}
