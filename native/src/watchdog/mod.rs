//! A watchdog: a thread that acts when a JavaScript thread goes unfed for too long.
//!
//! Feeding only sets a flag. The thread looks at the flag several times in each limit, and counts
//! from the look that last found it set, so it never acts too soon. To be fed by the event loop,
//! it posts its id after that look, and JavaScript feeds it when it gets the post.
//!
//! It has a thread of its own because that thread must nearly always be waiting: being woken with
//! EINTR is how it learns that the process was stopped or frozen.

mod action;

pub use action::Action;

use crate::clock::{Clock, MILLISECOND, Nanos};
use crate::error::{Error, Result};
use crate::signal::{KICK, take_signal};
use crate::thread::Thread;
use crate::wake::mailbox::{Mailbox, TimerId};
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

/// It acts at most this fraction of the limit late, which leaves room for the scheduler.
const LOOKS_PER_LIMIT: Nanos = 6;
const SHORTEST_INTERVAL: Nanos = 50_000;
/// A busy machine can delay the thread's wake-up this much, with the process running all along.
const SCHEDULING_DELAY: Nanos = 20 * MILLISECOND;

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
}

impl Watchdog {
    /// Watches the calling thread.
    pub fn start(settings: Settings) -> Result<Self> {
        if settings.limit <= 0 {
            return Err(Error::INVALID);
        }
        let (shared, cpu) = (Arc::new(Shared::default()), Clock::of_this_thread()?);
        let (copy, cpus) = (Arc::clone(&shared), settings.cpus);
        let prepare = move || {
            let _ = cpus.map(|cpus| sched_setaffinity(Pid::from_raw(0), &cpus));
            Ok(())
        };
        let run = move |()| {
            // It fails only if a clock does, which means that the watched thread has ended.
            let _ = watch(&settings, &copy, cpu);
        };
        let thread = Some(Thread::start("ktimer-watchdog", prepare, run)?);
        Ok(Self { shared, thread })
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

/// The monotonic clock, and the watched thread's CPU time.
#[derive(Clone, Copy)]
struct Look {
    time: Nanos,
    cpu: Nanos,
}

fn watch(settings: &Settings, shared: &Shared, cpu: Clock) -> Result<()> {
    let look = || -> Result<Look> {
        let (time, cpu) = (Clock::MONOTONIC.now()?, cpu.now()?);
        Ok(Look { time, cpu })
    };
    let interval = (settings.limit / LOOKS_PER_LIMIT).max(SHORTEST_INTERVAL);
    let mut last = look()?;
    let (mut fed_at, mut ran_at, mut is_stalled) = (last.time, last.time, false);
    loop {
        if let Some((mailbox, id)) = &settings.feeder
            && !mailbox.post(*id)
            && !is_stalled
        {
            mailbox.doorbell.retry();
        }
        let left = settings.limit - (last.time - fed_at);
        let wait = if is_stalled {
            interval
        } else {
            left.clamp(0, interval)
        };
        let was_interrupted = take_signal(&[KICK], wait).err() == Some(Errno::EINTR);
        // Before the look, so that the limit never counts from before a feeding.
        let was_fed = shared.is_fed.swap(false, Relaxed);
        let now = look()?;
        if shared.is_closed.load(Relaxed) {
            return Ok(());
        }
        let (elapsed, used) = (now.time - last.time, now.cpu - last.cpu);
        // Some freezers interrupt nothing. Then this thread is very late, and the other did not run.
        let was_frozen = elapsed - wait.max(used) > interval.max(SCHEDULING_DELAY);
        if used > elapsed / 100 {
            ran_at = now.time;
        }
        is_stalled &= !was_fed;
        if was_fed || was_interrupted || was_frozen {
            fed_at = now.time;
        }
        last = now;
        let unfed = now.time - fed_at;
        // The flag again, since this thread may have lost its CPU after it last looked.
        if !is_stalled && unfed >= settings.limit && !shared.is_fed.load(Relaxed) {
            is_stalled = true;
            shared.stalls.fetch_add(1, Relaxed);
            let is_running = now.time - ran_at < 2 * interval;
            settings.action.take(&settings.name, unfed, is_running);
        }
    }
}
