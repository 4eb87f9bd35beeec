//! Clocks, and the conversion between nanoseconds and `timespec`.

use crate::error::{Call, During, Error, Result};
use libc::clockid_t;
use nix::errno::Errno;
use nix::time::{ClockId, clock_getcpuclockid, clock_getres, clock_gettime};
use nix::unistd::Pid;

pub type Nanos = i64;

pub const MILLISECOND: Nanos = 1_000_000;
const NANOS_PER_SECOND: Nanos = 1_000_000_000;
/// The kernel adds the present to a CPU timer's delay without checking for overflow, and one
/// deadline that has wrapped round stops every CPU timer of its task.
pub const FARTHEST_CPU_TIME: Nanos = Nanos::MAX / 2;
/// No clock gets further, since the kernel refuses to set one within 30 years of the end of its
/// range. A later deadline can wrap round in a time namespace, and is then always due.
pub const FARTHEST_TIME: Nanos = Nanos::MAX - 30 * 365 * 86_400 * NANOS_PER_SECOND;

// The kernel packs a CPU clock as `!pid << 3 | per_thread << 2 | kind`, on every architecture.
const CPU_PID_SHIFT: u32 = 3;
const CPU_PER_THREAD: clockid_t = 4;
const CPU_KIND_MASK: clockid_t = 3;
const CPU_KIND_PROF: clockid_t = 0;
const CPU_KIND_VIRTUAL: clockid_t = 1;
const CPU_KIND_SCHEDULER: clockid_t = 2;
const CPU_OWN_PROCESS: clockid_t = !0 << CPU_PID_SHIFT;

/// Indexed by the clock codes of `src/time/clock_table.ts`.
const NAMED: [Clock; 10] = [
    Clock::MONOTONIC,
    Clock::REALTIME,
    Clock(libc::CLOCK_BOOTTIME),
    Clock(libc::CLOCK_TAI),
    Clock(libc::CLOCK_PROCESS_CPUTIME_ID),
    Clock(libc::CLOCK_THREAD_CPUTIME_ID),
    Clock(libc::CLOCK_REALTIME_ALARM),
    Clock(libc::CLOCK_BOOTTIME_ALARM),
    Clock::ITIMER_VIRTUAL,
    Clock::ITIMER_PROF,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock(clockid_t);

/// Whose CPU time a clock counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Process(Pid),
    Thread(Pid),
}

impl Clock {
    pub const MONOTONIC: Self = Self(libc::CLOCK_MONOTONIC);
    pub const REALTIME: Self = Self(libc::CLOCK_REALTIME);
    /// The tick-sampled user time that ITIMER_VIRTUAL runs on.
    pub const ITIMER_VIRTUAL: Self = Self(CPU_OWN_PROCESS | CPU_KIND_VIRTUAL);
    /// The tick-sampled user and system time that ITIMER_PROF runs on.
    pub const ITIMER_PROF: Self = Self(CPU_OWN_PROCESS | CPU_KIND_PROF);

    /// A code is an index into the named clocks, or the kernel's negative id of a CPU clock.
    pub fn from_code(code: i32) -> Result<Self> {
        match usize::try_from(code) {
            Ok(index) => NAMED.get(index).copied(),
            Err(_) => Some(Self(code)).filter(|clock| clock.watched_task().is_some()),
        }
        .ok_or(Error::INVALID)
    }

    pub fn of_process(pid: i32) -> Result<Self> {
        if pid <= 0 {
            return Err(Error::INVALID);
        }
        let pid = Pid::from_raw(pid);
        let id = clock_getcpuclockid(pid).during(Call::ClockGetcpuclockid)?;
        // A pid too large to pack would name some other process.
        Some(Self(id.as_raw()))
            .filter(|clock| clock.watched_task() == Some(Task::Process(pid)))
            .ok_or(Call::ClockGetcpuclockid.failed(Errno::ESRCH))
    }

    pub fn of_this_thread() -> Result<Self> {
        let mut id = 0;
        // SAFETY: the calling thread is alive, and `id` is a valid place for the result.
        match unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut id) } {
            0 => Ok(Self(id)),
            errno => Err(Call::ClockGetcpuclockid.failed(Errno::from_raw(errno))),
        }
    }

    /// The clock that shows any thread what this one shows the calling thread.
    pub fn for_any_thread(self) -> Result<Self> {
        match self.0 {
            libc::CLOCK_THREAD_CPUTIME_ID => Self::of_this_thread(),
            _ => Ok(self),
        }
    }

    pub fn id(self) -> clockid_t {
        self.0
    }

    /// The task behind a clock that names one by number, and so may outlive it.
    pub fn watched_task(self) -> Option<Task> {
        let pid = !(self.0 >> CPU_PID_SHIFT);
        if pid <= 0 || self.0 & CPU_KIND_MASK != CPU_KIND_SCHEDULER {
            return None;
        }
        Some(match self.0 & CPU_PER_THREAD {
            0 => Task::Process(Pid::from_raw(pid)),
            _ => Task::Thread(Pid::from_raw(pid)),
        })
    }

    pub fn task(self) -> Option<Task> {
        match self.0 {
            libc::CLOCK_THREAD_CPUTIME_ID => Some(Task::Thread(nix::unistd::gettid())),
            libc::CLOCK_PROCESS_CPUTIME_ID => Some(Task::Process(Pid::this())),
            _ => self.watched_task(),
        }
    }

    pub fn counts_cpu(self) -> bool {
        self.0 < 0
            || self.0 == libc::CLOCK_PROCESS_CPUTIME_ID
            || self.0 == libc::CLOCK_THREAD_CPUTIME_ID
    }

    pub fn is_alarm(self) -> bool {
        self.readable().as_raw() != self.0
    }

    /// An alarm clock shows the time of its plain twin, which needs no RTC and no system call.
    fn readable(self) -> ClockId {
        ClockId::from_raw(match self.0 {
            libc::CLOCK_REALTIME_ALARM => libc::CLOCK_REALTIME,
            libc::CLOCK_BOOTTIME_ALARM => libc::CLOCK_BOOTTIME,
            id => id,
        })
    }

    /// The kernel says EINVAL for the clock of a task that has ended.
    pub fn explain(self, error: Error) -> Error {
        match (error.errno, self.watched_task()) {
            (Errno::EINVAL, Some(_)) => error.call.failed(Errno::ESRCH),
            _ => error,
        }
    }

    pub fn now(self) -> Result<Nanos> {
        match clock_gettime(self.readable()).during(Call::ClockGettime) {
            Ok(time) => Ok(nanos(time.as_ref())),
            Err(error) => Err(self.explain(error)),
        }
    }

    pub fn resolution(self) -> Result<Nanos> {
        match clock_getres(self.readable()).during(Call::ClockGetres) {
            Ok(time) => Ok(nanos(time.as_ref())),
            Err(error) => Err(self.explain(error)),
        }
    }
}

pub fn nanos(time: &libc::timespec) -> Nanos {
    time.tv_sec
        .saturating_mul(NANOS_PER_SECOND)
        .saturating_add(time.tv_nsec)
}

pub fn timespec(nanos: Nanos) -> libc::timespec {
    libc::timespec {
        tv_sec: nanos / NANOS_PER_SECOND,
        tv_nsec: nanos % NANOS_PER_SECOND,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timespec_round_trips_to_the_largest_value() {
        for value in [0, 1, 999_999_999, 1_000_000_000, Nanos::MAX] {
            assert_eq!(nanos(&timespec(value)), value);
        }
    }

    #[test]
    fn codes_outside_the_table_and_descriptor_clocks_are_refused() {
        let descriptor_clock = (!1 << CPU_PID_SHIFT) | CPU_KIND_MASK;
        for code in [10, i32::MAX, i32::MIN, -1, descriptor_clock] {
            assert_eq!(Clock::from_code(code), Err(Error::INVALID), "{code}");
        }
    }

    #[test]
    fn cpu_clock_ids_unpack_to_the_task_that_libc_packed() {
        let process = Clock::of_process(Pid::this().as_raw()).unwrap();
        assert_eq!(process.task(), Some(Task::Process(Pid::this())));
        let thread = Clock::of_this_thread().unwrap();
        assert_eq!(thread.task(), Some(Task::Thread(nix::unistd::gettid())));
    }

    #[test]
    fn a_pid_too_large_to_pack_names_no_process() {
        let wraps_to_init = (1 << 29) + 1;
        let error = Clock::of_process(wraps_to_init).unwrap_err();
        assert_eq!(error.errno, Errno::ESRCH);
    }
}
