//! A watchdog: a thread that acts when a JavaScript thread goes unfed for too long.
//!
//! Feeding only sets a flag. The thread looks at the flag several times in each limit, and
//! `tally.rs` decides what follows. To be fed by the event loop, it posts its id after each look,
//! and JavaScript feeds it when it gets the post.
//!
//! It has a thread of its own because that thread must nearly always be waiting: being woken with
//! EINTR is how it learns of a stop or the cgroup v2 freezer.

mod action;
mod quota;
mod rank;
mod tally;

pub use action::Action;

use crate::clock::{Clock, Nanos};
use crate::error::{Error, Result};
use crate::signal::{KICK, take_signal};
use crate::thread::{Thread, drop_timer_slack};
use crate::wake::mailbox::{Mailbox, TimerId};
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use quota::ThreadFolder;
use rank::Rank;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use tally::{Look, Sign, Tally};

pub struct Settings {
    pub limit: Nanos,
    pub action: Action,
    /// Ready to print.
    pub name: String,
    /// Where to ask the event loop for feeding, unless the program feeds it by hand.
    pub feeder: Option<(Arc<Mailbox>, TimerId)>,
    /// Where its thread may run, in place of the few CPUs of a tuned thread that could starve it.
    pub cpus: Option<CpuSet>,
}

#[derive(Default)]
struct Shared {
    is_fed: AtomicBool,
    is_closed: AtomicBool,
    stalls: AtomicI64,
}

pub struct Watchdog {
    shared: Arc<Shared>,
    /// `None` only while it is being dropped.
    thread: Option<Thread>,
    rank: Rank,
}

impl Watchdog {
    /// Watches the calling thread.
    pub fn start(settings: Settings) -> Result<Self> {
        if settings.limit <= 0 {
            return Err(Error::INVALID);
        }
        let (shared, cpu) = (Arc::new(Shared::default()), Clock::of_this_thread()?);
        let folder = ThreadFolder::of_this_thread();
        let (copy, cpus) = (Arc::clone(&shared), settings.cpus);
        let name = settings.name.clone();
        let prepare = move || {
            let _ = cpus.map(|cpus| sched_setaffinity(Pid::from_raw(0), &cpus));
            Ok(())
        };
        let run = move |()| {
            // It fails only if a clock does, which means that the watched thread has ended.
            let _ = watch(&settings, &copy, cpu, &folder);
        };
        let thread = Thread::start("ktimer-watchdog", prepare, run)?;
        let mut watchdog = Self {
            shared,
            rank: Rank::new(thread.id, name),
            thread: Some(thread),
        };
        watchdog.stay_ahead();
        Ok(watchdog)
    }

    /// Call it on the watched thread, after any change of that thread's priority.
    pub fn stay_ahead(&mut self) {
        self.rank.stay_ahead();
    }

    pub fn feed(&self) {
        self.shared.is_fed.store(true, Relaxed);
    }

    pub fn stalls(&self) -> i64 {
        self.shared.stalls.load(Relaxed)
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.join();
        }
    }
}

fn watch(settings: &Settings, shared: &Shared, cpu: Clock, folder: &ThreadFolder) -> Result<()> {
    let read_clocks = || -> Result<_> { Ok((Clock::MONOTONIC.now()?, cpu.now()?)) };
    let mut tally = Tally::new(settings.limit);
    let (mut last_time, mut last_cpu) = read_clocks()?;
    loop {
        if let Some((mailbox, id)) = &settings.feeder
            && !mailbox.post(*id)
            && !tally.is_stalled()
        {
            mailbox.doorbell.retry();
        }
        // Each time, since the end of a real-time priority brings the inherited slack back.
        drop_timer_slack();
        let was_stopped = take_signal(&[KICK], tally.wait()).err() == Some(Errno::EINTR);
        // Before the clocks, so that the limit never counts from before a feeding.
        let sign = if shared.is_fed.swap(false, Relaxed) {
            Sign::Fed
        } else if was_stopped || (!tally.is_stalled() && folder.may_be_throttled()) {
            Sign::HeldUp
        } else {
            Sign::None
        };
        let (time, cpu) = read_clocks()?;
        if shared.is_closed.load(Relaxed) {
            return Ok(());
        }
        let (next, stall) = tally.after(Look {
            elapsed: time - last_time,
            used: cpu - last_cpu,
            sign,
        });
        (tally, last_time, last_cpu) = (next, time, cpu);
        // The flag again, since this thread may have lost its CPU after it last looked.
        if let Some(stall) = stall.filter(|_| !shared.is_fed.load(Relaxed)) {
            shared.stalls.fetch_add(1, Relaxed);
            settings.action.take(&settings.name, stall);
        }
    }
}
