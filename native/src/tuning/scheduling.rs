//! The calling thread's scheduler settings, and what `tuneThread()` does to them.

use crate::error::{Call, During, Result};
use crate::tuning::{seccomp, slice};
use libc::sched_attr;
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

pub const RESET_ON_FORK: u64 = libc::SCHED_FLAG_RESET_ON_FORK as u64;
const ATTRIBUTE_CALLS: &[libc::c_long] = &[libc::SYS_sched_getattr, libc::SYS_sched_setattr];
const CPU_CALLS: &[libc::c_long] = &[libc::SYS_sched_getaffinity, libc::SYS_sched_setaffinity];
pub const THIS_THREAD: Pid = Pid::from_raw(0);

pub fn attributes() -> Result<sched_attr> {
    attributes_of(THIS_THREAD)
}

pub fn attributes_of(thread: Pid) -> Result<sched_attr> {
    // SAFETY: sched_attr is plain data, for which all zeroes is valid.
    let mut found: sched_attr = unsafe { std::mem::zeroed() };
    let (id, size) = (thread.as_raw(), size_of::<sched_attr>());
    // SAFETY: `found` is writable for `size` bytes.
    let returned = unsafe { libc::syscall(libc::SYS_sched_getattr, id, &raw mut found, size, 0) };
    Errno::result(returned).during(Call::SchedSetattr)?;
    Ok(found)
}

pub fn set_attributes(wanted: sched_attr) -> Result<()> {
    set_attributes_of(THIS_THREAD, wanted)
}

pub fn set_attributes_of(thread: Pid, wanted: sched_attr) -> Result<()> {
    let id = thread.as_raw();
    let set = |sched_flags| {
        let wanted = sched_attr {
            sched_flags,
            ..wanted
        };
        // SAFETY: `wanted` is live, and its size field came from the kernel for this struct.
        Errno::result(unsafe { libc::syscall(libc::SYS_sched_setattr, id, &raw const wanted, 0) })
    };
    // Without CAP_SYS_NICE the flag, once set, cannot be cleared.
    let outcome = match set(wanted.sched_flags) {
        Err(Errno::EPERM) if attributes_of(thread)?.sched_flags & RESET_ON_FORK != 0 => {
            set(wanted.sched_flags | RESET_ON_FORK)
        }
        outcome => outcome,
    };
    outcome.map(drop).during(Call::SchedSetattr)
}

pub fn has_slice(settings: &sched_attr) -> bool {
    [libc::SCHED_OTHER, libc::SCHED_BATCH].contains(&(settings.sched_policy as i32))
}

/// `sched_getattr` hides the nice value of a real-time thread, although the thread keeps one.
fn nice() -> i32 {
    match attributes() {
        Ok(current) if has_slice(&current) => current.sched_nice,
        // SAFETY: plain integers. It cannot fail for the calling thread, so -1 is a real value.
        _ => unsafe { libc::getpriority(libc::PRIO_PROCESS, 0) },
    }
}

/// The same settings under a policy that takes turns, with the default slice.
pub fn ordinary(settings: sched_attr) -> sched_attr {
    sched_attr {
        sched_policy: if has_slice(&settings) {
            settings.sched_policy
        } else {
            libc::SCHED_OTHER as u32
        },
        sched_priority: 0,
        // The default slice reads as a number, but only zero asks for it.
        sched_runtime: 0,
        ..settings
    }
}

fn restore(original: sched_attr) -> Result<()> {
    // The nice value was never ours. It may have changed since, and lowering it takes a privilege.
    let settings = sched_attr {
        sched_nice: nice(),
        ..original
    };
    let ordinary = ordinary(settings);
    if !has_slice(&settings) {
        // The thread may have lost the right to its old policy, and must not keep ours.
        return set_attributes(settings).or_else(|_| set_attributes(ordinary));
    }
    set_attributes(ordinary)?;
    match attributes()?.sched_runtime == settings.sched_runtime {
        true => Ok(()),
        false => set_attributes(settings),
    }
}

/// Fails as a filter that returns EPERM would, where one would kill.
fn check_allowed(calls: &'static [libc::c_long], step: Call) -> Result<()> {
    match seccomp::allows(calls) {
        true => Ok(()),
        false => Err(step.failed(Errno::EPERM)),
    }
}

/// Whether any seccomp filter allows [`attributes_of`] and [`set_attributes_of`].
pub fn may_use_attributes() -> bool {
    seccomp::allows(ATTRIBUTE_CALLS)
}

fn cpus() -> Result<CpuSet> {
    sched_getaffinity(THIS_THREAD).during(Call::SchedSetaffinity)
}

fn set_cpus(wanted: &CpuSet) -> Result<()> {
    sched_setaffinity(THIS_THREAD, wanted).during(Call::SchedSetaffinity)
}

/// The kernel drops the CPUs that it cannot give, in silence, so this checks.
fn set_exact_cpus(wanted: &CpuSet) -> Result<()> {
    set_cpus(wanted)?;
    match cpus()? == *wanted {
        true => Ok(()),
        false => Err(Call::SchedSetaffinity.failed(Errno::EINVAL)),
    }
}

/// The mask that undoes a change, for a thread that `had` these CPUs. It changes the thread's mask.
///
/// Since Linux 6.2 the kernel remembers a mask, and applies it whenever the cpuset changes. That
/// mask can be neither read nor removed, but one of every CPU acts as none. A thread is taken to
/// have had none if it had all that its cpuset gives.
fn own_mask(had: CpuSet) -> CpuSet {
    let mut every = CpuSet::new();
    for cpu in 0..CpuSet::count() {
        let _ = every.set(cpu);
    }
    match set_cpus(&every).and_then(|()| cpus()) == Ok(had) {
        true => every,
        false => had,
    }
}

/// Puts back what the thread had when dropped, which must be on that thread.
pub struct Tuning {
    /// An error where a sandbox forbids changing them, which refuses only a priority.
    original: Result<sched_attr>,
    /// From [`own_mask`]. `None` while the CPUs have not been changed.
    original_cpus: Option<CpuSet>,
    has_priority: bool,
}

impl Tuning {
    /// Changes nothing yet.
    pub fn new() -> Self {
        Self {
            original: check_allowed(ATTRIBUTE_CALLS, Call::SchedSetattr)
                .and_then(|()| attributes()),
            original_cpus: None,
            has_priority: false,
        }
    }

    /// Goes straight from the present tuning to this one, since a priority that is given up for a
    /// moment may not be granted again. A refusal changes nothing. Returns whether the slice is
    /// short.
    pub fn change(&mut self, priority: Option<u32>, wanted: Option<CpuSet>) -> Result<bool> {
        let Some(wanted) = wanted else {
            return self.set_priority(priority).inspect(|_| self.restore_cpus());
        };
        check_allowed(CPU_CALLS, Call::SchedSetaffinity)?;
        let had = cpus()?;
        // First, so that a mask which the kernel refuses leaves the remembered one untouched.
        set_cpus(&wanted)?;
        let before = match self.original_cpus {
            Some(_) => had,
            None => own_mask(had),
        };
        let is_short = set_exact_cpus(&wanted)
            .and_then(|()| self.set_priority(priority))
            .inspect_err(|_| {
                let _ = set_cpus(&before);
            })?;
        self.original_cpus.get_or_insert(before);
        Ok(is_short)
    }

    fn set_priority(&mut self, priority: Option<u32>) -> Result<bool> {
        let original = match self.original {
            Err(_) if priority.is_none() => return Ok(false),
            original => original?,
        };
        let Some(sched_priority) = priority else {
            if std::mem::take(&mut self.has_priority) {
                let _ = restore(original);
            }
            return Ok(slice::shorten());
        };
        set_attributes(sched_attr {
            sched_policy: libc::SCHED_FIFO as u32,
            sched_flags: RESET_ON_FORK,
            sched_priority,
            sched_runtime: 0,
            sched_nice: nice(),
            ..original
        })?;
        self.has_priority = true;
        // Only Linux 6.12 and newer report the length of a slice, and those take a short one.
        Ok(has_slice(&original) && original.sched_runtime != 0)
    }

    pub fn original_cpus(&self) -> Option<CpuSet> {
        self.original_cpus
    }

    fn restore_cpus(&mut self) {
        // It fails only if all of those CPUs have since been taken away.
        let _ = self.original_cpus.take().as_ref().map(set_cpus);
    }
}

impl Drop for Tuning {
    fn drop(&mut self) {
        let _ = self.original.map(restore);
        self.restore_cpus();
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
        let mut tuning = Tuning::new();
        let is_short = tuning.change(None, Some(wanted)).unwrap();
        assert_eq!((state().0 == slice::SHORT, state().1), (is_short, wanted));
        drop(tuning);
        assert_eq!(state(), before);

        wanted.set(CpuSet::count() - 1).unwrap();
        let mut tuning = Tuning::new();
        assert!(tuning.change(None, Some(wanted)).is_err());
        assert_eq!(state(), before);
    }
}
