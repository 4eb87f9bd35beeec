//! A thread that wakes beside a starved JavaScript thread, so that the kernel chooses again.
//!
//! A woken thread that does not win its CPU at once is next considered at a scheduler tick, up to
//! 10 ms later, or when some other thread wakes there. This is that other thread. It also rings
//! the doorbell, in case it is the reader that is starved, on another CPU.
//!
//! Hazards:
//! - It is never joined, since it may be starved too. It shares no lock, and owns its descriptor.
//! - A nudge is only a hint, so one that a race loses or adds does no harm.

use crate::clock::{Clock, Nanos, timespec};
use crate::error::{Call, During, Result};
use crate::tuning::scheduling;
use crate::wake::mailbox::Mailbox;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sched::sched_getcpu;
use nix::sys::signal::SigSet;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::{mem, thread};

/// A nudger can lose the choice too, and then it is another that must wake.
const TEAM: usize = 2;
const BETWEEN_NUDGES: Nanos = 200_000;
const PERIOD: Nanos = BETWEEN_NUDGES * TEAM as Nanos;
/// A thread that has not run after so many from each is blocked, or beyond this help.
const MOST_NUDGES: u32 = 8;
/// The thread ends after so many milliseconds with no request, or at most twice that.
const LINGER: u16 = 2000;
const STACK_BYTES: usize = 128 * 1024;

struct Shared {
    timer: TimerFd,
    /// The CPU clock of the thread that is to be helped.
    helped: Clock,
    /// Where that thread went to sleep.
    cpu: AtomicUsize,
    requests: AtomicUsize,
    stopping: AtomicBool,
}

impl Shared {
    fn start_timer(&self, at: Nanos) -> Result<()> {
        let [first, period] = [at, PERIOD].map(|nanos| TimeSpec::from(timespec(nanos)));
        let times = Expiration::IntervalDelayed(first, period);
        (self.timer.set(times, TimerSetTimeFlags::TFD_TIMER_ABSTIME)).during(Call::Timerfd)
    }
}

/// Helps the thread that calls it, and has no threads of its own while it is not in use.
#[derive(Default)]
pub struct Nudgers([Nudger; TEAM]);

impl Nudgers {
    /// Nudges from this monotonic time on, until the caller is seen to run. Replaces the last.
    pub fn request(&mut self, at: Nanos, mailbox: &Arc<Mailbox>) -> Result<()> {
        let turns = (0..).map(|turn| at.saturating_add(turn * BETWEEN_NUDGES));
        let outcome =
            (self.0.iter_mut().zip(turns)).try_for_each(|(nudger, at)| nudger.request(at, mailbox));
        outcome.inspect_err(|_| self.cancel())
    }

    pub fn cancel(&self) {
        // The last first, since moving the CPU's earliest timer is the dear part.
        for shared in self.0.iter().rev().filter_map(Nudger::running) {
            let _ = shared.timer.unset();
        }
    }
}

#[derive(Default)]
struct Nudger(Weak<Shared>);

impl Nudger {
    fn request(&mut self, at: Nanos, mailbox: &Arc<Mailbox>) -> Result<()> {
        let shared = self.running().map_or_else(|| self.start(mailbox), Ok)?;
        let cpu = sched_getcpu().during(Call::SchedSetaffinity)?;
        shared.cpu.store(cpu, SeqCst);
        shared.requests.fetch_add(1, SeqCst);
        shared.start_timer(at)
    }

    fn running(&self) -> Option<Arc<Shared>> {
        (self.0.upgrade()).filter(|shared| !shared.stopping.load(SeqCst))
    }

    fn start(&mut self, mailbox: &Arc<Mailbox>) -> Result<Arc<Shared>> {
        // With no short slice the nudger would only join the queue.
        if !scheduling::takes_slice() {
            return Err(Call::SchedSetattr.failed(Errno::EOPNOTSUPP));
        }
        let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        let shared = Arc::new(Shared {
            helped: Clock::of_this_thread()?,
            cpu: AtomicUsize::new(sched_getcpu().during(Call::SchedSetaffinity)?),
            timer: TimerFd::new(ClockId::CLOCK_MONOTONIC, flags).during(Call::Timerfd)?,
            requests: AtomicUsize::new(0),
            stopping: AtomicBool::new(false),
        });
        let (owned, mailbox) = (Arc::clone(&shared), Arc::clone(mailbox));
        thread::Builder::new()
            .name("ktimer-nudger".into())
            .stack_size(STACK_BYTES)
            .spawn(move || run(owned, &mailbox))
            .during(Call::PthreadCreate)?;
        self.0 = Arc::downgrade(&shared);
        Ok(shared)
    }
}

impl Drop for Nudger {
    fn drop(&mut self) {
        if let Some(shared) = self.running() {
            shared.stopping.store(true, SeqCst);
            let _ = shared.start_timer(1);
        }
    }
}

fn run(shared: Arc<Shared>, mailbox: &Mailbox) {
    let _ = SigSet::all().thread_block();
    scheduling::shorten_slice();
    if serve(&shared, mailbox).is_err() {
        // Other code has closed the descriptor, and its number is no longer ours.
        shared.stopping.store(true, SeqCst);
        mem::forget(shared);
    }
}

fn serve(shared: &Shared, mailbox: &Mailbox) -> nix::Result<()> {
    let mut pinned = None;
    let (mut request, mut nudges, mut used) = (0, 0, 0);
    while !shared.stopping.load(SeqCst) {
        let cpu = shared.cpu.load(SeqCst);
        if pinned.replace(cpu) != Some(cpu) {
            scheduling::move_to(cpu);
        }
        let wake = await_timer(&shared.timer)?;
        let latest = shared.requests.load(SeqCst);
        if mem::replace(&mut request, latest) != latest {
            nudges = 0;
        } else if wake == Wake::Lingered {
            break;
        }
        if wake == Wake::Due && !shared.stopping.load(SeqCst) {
            mailbox.knock();
            let before = mem::replace(&mut used, shared.helped.now().unwrap_or(0));
            let is_running = nudges > 0 && used - before > PERIOD / 2;
            nudges += 1;
            if is_running || nudges >= MOST_NUDGES {
                shared.timer.unset()?;
            }
        }
    }
    Ok(())
}

#[derive(PartialEq)]
enum Wake {
    Due,
    /// It was due, but has since been cancelled or replaced.
    Withdrawn,
    Lingered,
}

fn await_timer(timer: &TimerFd) -> nix::Result<Wake> {
    let mut readable = [PollFd::new(timer.as_fd(), PollFlags::POLLIN)];
    let outcome = poll(&mut readable, LINGER);
    // Fails on anything but a timerfd, which must be neither read nor closed.
    timer.get()?;
    match (outcome, nix::unistd::read(timer, &mut [0; 8])) {
        (_, Ok(_)) => Ok(Wake::Due),
        (Ok(0), Err(Errno::EAGAIN)) => Ok(Wake::Lingered),
        (Ok(_) | Err(Errno::EINTR), Err(Errno::EAGAIN)) => Ok(Wake::Withdrawn),
        (Err(errno), _) | (_, Err(errno)) => Err(errno),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    fn eventually(holds: impl Fn() -> bool) {
        let has_held = (0..30_000).any(|_| {
            thread::sleep(Duration::from_millis(1));
            holds()
        });
        assert!(has_held);
    }

    fn allowed_cpus_of_nudgers() -> Vec<String> {
        let tasks = std::fs::read_dir("/proc/self/task").unwrap();
        let statuses =
            tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("status")).ok());
        (statuses.filter(|status| status.contains("ktimer-nudger")))
            .filter_map(|status| {
                let (_, rest) = status.split_once("Cpus_allowed_list:")?;
                Some(rest.split_whitespace().next()?.to_owned())
            })
            .collect()
    }

    #[test]
    fn nudges_ring_no_sooner_than_asked_then_stop_and_the_threads_end() {
        let (mut nudgers, mailbox) = (Nudgers::default(), Arc::new(Mailbox::new().unwrap()));
        let at = Clock::MONOTONIC.now().unwrap() + 20_000_000;
        let outcome = nudgers.request(at, &mailbox);
        assert_eq!(outcome.is_ok(), scheduling::takes_slice());
        if outcome.is_ok() {
            eventually(|| nix::unistd::read(mailbox.read_end(), &mut [0]) == Ok(1));
            assert!(Clock::MONOTONIC.now().unwrap() >= at);
            let cpu = nudgers.0[0].running().unwrap().cpu.load(SeqCst);
            eventually(|| allowed_cpus_of_nudgers().contains(&cpu.to_string()));
        }
        let running = || nudgers.0.iter().filter_map(Nudger::running);
        eventually(|| running().all(|shared| shared.timer.get() == Ok(None)));
        drop(nudgers);
        eventually(|| Arc::strong_count(&mailbox) == 1);
    }
}
