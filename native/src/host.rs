//! Facts about the machine, read here so that JavaScript needs no permission beyond FFI.

use crate::clock::{Clock, Task};
use crate::error::{Call, During, Result};
use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit};
use std::fs;
use std::os::unix::fs::MetadataExt;

/// Field 22 of /proc/PID/stat, counted from the field after the command name.
const START_TIME_FIELD: usize = 19;

/// Names the zero of a clock: two readings are comparable if their origins are equal.
/// It is the boot id, a slash, and then the time namespace's offsets or the task's identity.
pub fn clock_origin(clock: Clock) -> Result<String> {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").during(Call::Open)?;
    let detail = match clock.task() {
        Some(task) => {
            clock.now()?;
            task_identity(task)?
        }
        None => time_namespace_offsets(),
    };
    Ok(format!("{}/{detail}", boot.trim()))
}

/// Seconds and nanoseconds for the monotonic and boottime clocks; zeroes without time namespaces.
fn time_namespace_offsets() -> String {
    let text = fs::read_to_string("/proc/self/timens_offsets");
    let lines = text.as_deref().unwrap_or("monotonic 0 0\nboottime 0 0");
    let numbers = lines.lines().flat_map(|l| l.split_whitespace().skip(1));
    numbers.collect::<Vec<_>>().join(":")
}

/// Numbers are reused, and repeat between containers, so add the namespace and the start time.
fn task_identity(task: Task) -> Result<String> {
    let (kind, number, path) = match task {
        Task::Process(pid) => ("process", pid, format!("/proc/{pid}/stat")),
        Task::Thread(tid) => ("thread", tid, format!("/proc/self/task/{tid}/stat")),
    };
    let stat = fs::read(path).during(Call::Open)?;
    let started = start_time(&stat).ok_or(Call::Open.failed(Errno::EIO))?;
    let namespace = fs::metadata("/proc/self/ns/pid").map_or(0, |file| file.ino());
    Ok(format!("{kind}:{namespace}:{number}:{started}"))
}

fn start_time(stat: &[u8]) -> Option<&str> {
    let after_name = stat.rsplit(|&byte| byte == b')').next()?;
    let mut fields = str::from_utf8(after_name).ok()?.split_whitespace();
    fields.nth(START_TIME_FIELD)
}

pub fn kernel_release() -> Result<String> {
    let names = nix::sys::utsname::uname().during(Call::Uname)?;
    Ok(names.release().to_string_lossy().into_owned())
}

/// RLIMIT_SIGPENDING; the largest integer means no limit.
pub fn timer_limit() -> Result<i64> {
    let (soft, _) = getrlimit(Resource::RLIMIT_SIGPENDING).during(Call::Getrlimit)?;
    Ok(i64::try_from(soft).unwrap_or(i64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn start_time_survives_an_awkward_command_name() {
        let stat = b"7 (a) \xff b) S 1 7 7 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 4242 0 0";
        assert_eq!(start_time(stat), Some("4242"));
    }

    #[test]
    fn each_thread_has_its_own_origin() {
        let origin = || clock_origin(Clock::of_this_thread().unwrap()).unwrap();
        assert_eq!(origin(), origin());
        assert_ne!(origin(), std::thread::spawn(origin).join().unwrap());
    }
}
