//! The calling thread's scheduler settings: slice, priority and CPUs.

use crate::error::{Call, During, Result};
use libc::sched_attr;
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// The least that the kernel takes. A thread with a shorter slice than the running one preempts it.
const SHORT_SLICE: u64 = 100_000;
const RESET_ON_FORK: u64 = libc::SCHED_FLAG_RESET_ON_FORK as u64;
const THIS_THREAD: Pid = Pid::from_raw(0);

fn attributes() -> Result<sched_attr> {
    // SAFETY: sched_attr is plain data, for which all zeroes is valid.
    let mut found: sched_attr = unsafe { std::mem::zeroed() };
    let size = size_of::<sched_attr>();
    // SAFETY: `found` is writable for `size` bytes.
    let returned = unsafe { libc::syscall(libc::SYS_sched_getattr, 0, &raw mut found, size, 0) };
    Errno::result(returned).during(Call::SchedSetattr)?;
    Ok(found)
}

fn set_attributes(wanted: sched_attr) -> Result<()> {
    let set = |sched_flags| {
        let wanted = sched_attr {
            sched_flags,
            ..wanted
        };
        // SAFETY: `wanted` is live, and its size field came from the kernel for this struct.
        Errno::result(unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const wanted, 0) })
    };
    // Without CAP_SYS_NICE the flag, once set, cannot be cleared.
    let outcome = match set(wanted.sched_flags) {
        Err(Errno::EPERM) if attributes()?.sched_flags & RESET_ON_FORK != 0 => {
            set(wanted.sched_flags | RESET_ON_FORK)
        }
        outcome => outcome,
    };
    outcome.map(drop).during(Call::SchedSetattr)
}

fn has_slice(settings: &sched_attr) -> bool {
    [libc::SCHED_OTHER, libc::SCHED_BATCH].contains(&(settings.sched_policy as i32))
}

/// The default slice reads as a number, but only zero asks for it.
fn restore(mut settings: sched_attr) -> Result<()> {
    // The nice value was never ours, and may have been changed since.
    let current = attributes()?;
    if has_slice(&current) {
        settings.sched_nice = current.sched_nice;
    }
    if has_slice(&settings) {
        set_attributes(sched_attr {
            sched_runtime: 0,
            ..settings
        })?;
        if attributes()?.sched_runtime == settings.sched_runtime {
            return Ok(());
        }
    }
    set_attributes(settings)
}

/// Whether the kernel, and the thread's policy, would allow `shorten_slice`.
pub fn takes_slice() -> bool {
    attributes().is_ok_and(|current| has_slice(&current) && current.sched_runtime != 0)
}

/// Returns whether the kernel took it: before Linux 6.12 the request is ignored.
pub fn shorten_slice() -> bool {
    let shortened = |current| sched_attr {
        sched_runtime: SHORT_SLICE,
        ..current
    };
    attributes().is_ok_and(|current| {
        has_slice(&current)
            && set_attributes(shortened(current)).is_ok()
            && attributes().is_ok_and(|taken| taken.sched_runtime == SHORT_SLICE)
    })
}

fn cpus() -> Result<CpuSet> {
    sched_getaffinity(THIS_THREAD).during(Call::SchedSetaffinity)
}

fn set_cpus(wanted: &CpuSet) -> Result<()> {
    sched_setaffinity(THIS_THREAD, wanted).during(Call::SchedSetaffinity)
}

/// Pins the thread to that CPU, if it may be.
pub fn move_to(cpu: usize) {
    let mut wanted = CpuSet::new();
    if wanted.set(cpu).is_ok() {
        let _ = set_cpus(&wanted);
    }
}

/// Puts back what the thread had when dropped, which must be on that thread.
pub struct Tuning {
    /// `None` where a seccomp filter hides them, which refuses a priority and nothing else.
    settings: Option<sched_attr>,
    cpus: Option<CpuSet>,
}

impl Tuning {
    /// Returns also whether the slice is short. A refusal changes nothing.
    pub fn start(priority: Option<u32>, wanted: Option<CpuSet>) -> Result<(Self, bool)> {
        let tuning = Self {
            settings: attributes().ok(),
            cpus: wanted.map(|_| cpus()).transpose()?,
        };
        if let Some(wanted) = wanted {
            set_cpus(&wanted)?;
            // The kernel drops the CPUs that it cannot give, in silence.
            if cpus()? != wanted {
                return Err(Call::SchedSetaffinity.failed(Errno::EINVAL));
            }
        }
        let is_short = shorten_slice();
        if let Some(sched_priority) = priority {
            set_attributes(sched_attr {
                sched_policy: libc::SCHED_FIFO as u32,
                sched_flags: RESET_ON_FORK,
                sched_priority,
                sched_runtime: 0,
                ..attributes()?
            })?;
        }
        Ok((tuning, is_short))
    }
}

impl Drop for Tuning {
    fn drop(&mut self) {
        // Going back needs no privilege, and fails only if a CPU has since been taken away.
        let _ = self.settings.map(restore);
        let _ = self.cpus.as_ref().map(set_cpus);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_and_a_drop_both_put_everything_back() {
        let state = || (attributes().unwrap().sched_runtime, cpus().unwrap());
        let before = state();
        let mut wanted = CpuSet::new();
        let first = (0..).find(|&cpu| before.1.is_set(cpu).unwrap());
        wanted.set(first.unwrap()).unwrap();
        let (tuning, is_short) = Tuning::start(None, Some(wanted)).unwrap();
        assert_eq!((state().0 == SHORT_SLICE, state().1), (is_short, wanted));
        drop(tuning);
        assert_eq!(state(), before);

        wanted.set(CpuSet::count() - 1).unwrap();
        assert!(Tuning::start(None, Some(wanted)).is_err());
        assert_eq!(state(), before);
    }
}
