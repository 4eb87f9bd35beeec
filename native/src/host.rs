//! Facts about the machine, read here so that JavaScript needs no permission beyond FFI.

use crate::clock::{Clock, Task};
use crate::error::{Call, During, Error, Result};
use crate::timers::task::open_pidfd;
use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::statfs::{PROC_SUPER_MAGIC, statfs};
use nix::unistd::Pid;
use std::ffi::{CStr, OsStr};
use std::fs;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;

/// Field 22 of /proc/PID/stat, counted from the field after the command name.
const START_TIME_FIELD: usize = 19;

/// Names the zero of a clock: two readings are comparable if their origins are equal.
/// It is the boot id, a slash, and then the time namespace's offsets or the task's identity.
pub fn clock_origin(clock: Clock) -> Result<String> {
    let boot = read("/proc/sys/kernel/random/boot_id", Call::OpenBootId)?;
    let detail = match clock.task() {
        Some(task) => {
            let identity = task_identity(task);
            // A task that has ended is the better explanation for any failure.
            clock.now()?;
            identity?
        }
        None => time_namespace_offsets(),
    };
    Ok(format!("{}/{detail}", boot.trim()))
}

/// Fails as `hidden` if there is a /proc, and it does not show this file.
fn read(path: &str, hidden: Call) -> Result<String> {
    let outcome = fs::read(path).during(Call::Open);
    let bytes = outcome.map_err(|error| match error.errno {
        Errno::ENOENT | Errno::EACCES | Errno::EPERM if is_proc_mounted() => {
            hidden.failed(error.errno)
        }
        _ => error,
    })?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn is_proc_mounted() -> bool {
    statfs("/proc").is_ok_and(|found| found.filesystem_type() == PROC_SUPER_MAGIC)
}

/// The numbers after `name` in a file of "name: values" lines.
fn numbers(text: &str, name: &str) -> Vec<i32> {
    let line = text.lines().find_map(|line| line.strip_prefix(name));
    let words = line.unwrap_or("").split_whitespace();
    words.filter_map(|word| word.parse().ok()).collect()
}

/// A /proc of an outer pid namespace numbers tasks in its own way.
fn folder_of(task: Task) -> Result<String> {
    const NOT_SHOWN: Error = Call::OpenTask.failed(Errno::ENOENT);
    let ids_of = |folder: &str| -> Result<Vec<i32>> {
        let status = read(&format!("{folder}/status"), Call::OpenTask)?;
        Ok(numbers(&status, "NSpid:"))
    };
    let is_outer = ids_of("/proc/self")?.len() > 1;
    match task {
        Task::Process(pid) if pid == Pid::this() => Ok("/proc/self".into()),
        Task::Process(pid) if !is_outer => Ok(format!("/proc/{pid}")),
        Task::Thread(tid) if !is_outer => Ok(format!("/proc/self/task/{tid}")),
        Task::Process(pid) => {
            let pidfd = open_pidfd(pid).during(Call::OpenTask)?;
            let path = format!("/proc/self/fdinfo/{}", pidfd.as_raw_fd());
            let outer = numbers(&read(&path, Call::OpenTask)?, "Pid:");
            Ok(format!("/proc/{}", outer.first().ok_or(NOT_SHOWN)?))
        }
        Task::Thread(tid) => (fs::read_dir("/proc/self/task").during(Call::Open)?)
            .filter_map(|entry| Some(entry.ok()?.path().to_str()?.to_owned()))
            .find(|folder| ids_of(folder).is_ok_and(|ids| ids.last() == Some(&tid.as_raw())))
            .ok_or(NOT_SHOWN),
    }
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
    let (kind, number) = match task {
        Task::Process(pid) => ("process", pid),
        Task::Thread(tid) => ("thread", tid),
    };
    let stat = read(&format!("{}/stat", folder_of(task)?), Call::OpenTask)?;
    let started = start_time(&stat).ok_or(Call::Open.failed(Errno::EIO))?;
    let namespace = fs::metadata("/proc/self/ns/pid").map_or(0, |file| file.ino());
    Ok(format!("{kind}:{namespace}:{number}:{started}"))
}

fn start_time(stat: &str) -> Option<&str> {
    let after_name = stat.rsplit(')').next()?;
    after_name.split_whitespace().nth(START_TIME_FIELD)
}

/// The name that the dynamic loader knows this library by, made absolute.
pub fn library_path() -> Result<Vec<u8>> {
    // SAFETY: Dl_info is plain data, for which all zeroes is valid.
    let mut info: libc::Dl_info = unsafe { std::mem::zeroed() };
    // SAFETY: the address is only looked up, and `info` is a valid place for the result.
    if unsafe { libc::dladdr(library_path as *const libc::c_void, &mut info) } == 0 {
        return Err(Call::Open.failed(Errno::ENOENT));
    }
    // SAFETY: on success the name is a C string, which lasts as long as the library.
    let name = OsStr::from_bytes(unsafe { CStr::from_ptr(info.dli_fname) }.to_bytes());
    let path = std::path::absolute(name).during(Call::Open)?;
    Ok(path.into_os_string().into_vec())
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
        let stat = "7 (a) \u{fffd} b) S 1 7 7 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 4242 0 0";
        assert_eq!(start_time(stat), Some("4242"));
    }

    #[test]
    fn each_thread_has_its_own_origin() {
        let origin = || clock_origin(Clock::of_this_thread().unwrap()).unwrap();
        assert_eq!(origin(), origin());
        assert_ne!(origin(), std::thread::spawn(origin).join().unwrap());
    }
}
