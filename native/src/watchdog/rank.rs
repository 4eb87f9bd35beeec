//! Keeping a watchdog's thread able to preempt the thread that it watches.
//!
//! The watched thread makes the changes, since the watchdog's may have no CPU to make them on.

use super::action::report;
use crate::error::Result;
use crate::tuning::scheduling::{
    THIS_THREAD, attributes_of, may_use_attributes, ordinary, set_attributes_of,
};
use crate::tuning::seccomp;
use libc::{SCHED_FIFO, SCHED_IDLE, SCHED_OTHER, SCHED_RR, sched_attr};
use nix::unistd::Pid;
use std::cell::Cell;

const HIGHEST_PRIORITY: u32 = 99;
const HIGHEST_NICE: i32 = 19;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Level {
    policy: i32,
    priority: u32,
}

impl Level {
    /// Under a seccomp filter the system call costs a child process, so /proc is tried first.
    fn of_this_thread() -> Option<Self> {
        let stat = seccomp::is_filtered().then(|| std::fs::read("/proc/thread-self/stat"));
        let stat = stat.and_then(|read| read.ok()).unwrap_or_default();
        Self::from_stat(&String::from_utf8_lossy(&stat)).or_else(|| {
            let found = may_use_attributes().then(|| attributes_of(THIS_THREAD))?;
            found.ok().map(|found| Self {
                policy: found.sched_policy as i32,
                priority: found.sched_priority,
            })
        })
    }

    fn from_stat(stat: &str) -> Option<Self> {
        // These are fields 40 and 41, and the name is field 2.
        let mut fields = stat.rsplit_once(") ")?.1.split(' ').skip(37);
        let priority = fields.next()?.parse().ok()?;
        let policy = fields.next()?.parse().ok()?;
        Some(Self { policy, priority })
    }

    /// What the watchdog of such a thread needs. Under any other policy, the two take turns.
    fn needed_to_watch(self) -> Option<Self> {
        let (policy, priority) = match self.policy {
            SCHED_FIFO | SCHED_RR => (SCHED_FIFO, self.priority + 1),
            SCHED_IDLE => (SCHED_OTHER, 0),
            _ => return None,
        };
        Some(Self { policy, priority })
    }

    /// For a watchdog that needs this level and cannot have it.
    fn complaint(self) -> String {
        let filter = "and sched_setattr in any seccomp filter";
        match self.priority {
            0 => format!("runs under SCHED_IDLE; use SCHED_BATCH, or allow CAP_SYS_NICE, {filter}"),
            needed @ ..=HIGHEST_PRIORITY => format!(
                "has real-time priority {}; allow priority {needed} with RLIMIT_RTPRIO \
                 (LimitRTPRIO={needed}) or CAP_SYS_NICE, {filter}",
                needed - 1
            ),
            _ => "has real-time priority 99; give the thread 98 or less".into(),
        }
    }
}

pub struct Rank {
    thread: Pid,
    name: String,
    /// What the thread started with, once that may have been changed.
    inherited: Option<sched_attr>,
}

impl Rank {
    pub fn new(thread: Pid, name: String) -> Self {
        Self {
            thread,
            name,
            inherited: None,
        }
    }

    /// Ranks the watchdog's thread above the calling one, or says why it cannot.
    pub fn stay_ahead(&mut self) {
        let needed = Level::of_this_thread().and_then(Level::needed_to_watch);
        if needed.is_some_and(|level| may_use_attributes() && self.raise(level).is_ok()) {
            return;
        }
        if let Some(inherited) = self.inherited.filter(|_| may_use_attributes()) {
            match needed {
                Some(_) => self.become_ordinary(inherited),
                None => drop(set_attributes_of(self.thread, inherited)),
            }
        }
        if let Some(level) = needed {
            self.complain(level);
        }
    }

    /// After a refusal it gives up even a priority that it inherited. The kernel keeps some time
    /// back for an ordinary thread, and none for a real-time one that cannot preempt.
    fn become_ordinary(&self, inherited: sched_attr) {
        // A real-time thread's nice value is hidden, and asking for a lower one is refused.
        let _ = (inherited.sched_nice..=HIGHEST_NICE).any(|sched_nice| {
            let wanted = sched_attr {
                sched_nice,
                ..ordinary(inherited)
            };
            set_attributes_of(self.thread, wanted).is_ok()
        });
    }

    fn raise(&mut self, level: Level) -> Result<()> {
        let inherited = match self.inherited {
            Some(inherited) => inherited,
            None => *self.inherited.insert(attributes_of(self.thread)?),
        };
        // With no reset on fork, so that the thread which writes the line has this rank too.
        let wanted = sched_attr {
            sched_policy: level.policy as u32,
            sched_priority: level.priority,
            sched_flags: 0,
            sched_runtime: 0,
            ..inherited
        };
        set_attributes_of(self.thread, wanted)
    }

    /// Once for each watched thread, since a program may start a watchdog for every request.
    fn complain(&self, needed: Level) {
        thread_local!(static HAS_COMPLAINED: Cell<bool> = const { Cell::new(false) });
        if !HAS_COMPLAINED.replace(true) {
            let (name, complaint) = (&self.name, needed.complaint());
            report(format!(
                "{name}: may miss a stall, since it cannot preempt its thread, which {complaint}\n"
            ));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_level_follows_an_awkward_command_name() {
        let stat = format!("7 (a) b) R {}9 2 0 0\n", "0 ".repeat(36));
        let (policy, priority) = (SCHED_RR, 9);
        assert_eq!(Level::from_stat(&stat), Some(Level { policy, priority }));
        assert_eq!(Level::from_stat(""), None);
    }
}
