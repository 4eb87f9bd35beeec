//! Holding the calling thread until a deadline, asleep or spinning.

use crate::clock::{Clock, FARTHEST_TIME, MILLISECOND, Nanos, timespec};
use crate::error::{Call, Result};
use nix::errno::Errno;
use nix::sys::prctl::{get_timerslack, set_timerslack};

/// How often a blocked thread looks at a clock that it cannot sleep on.
const LONGEST_NAP: Nanos = 50 * MILLISECOND;

fn sleep(clock: Clock, deadline: Nanos) -> Result<()> {
    // POSIX timers have no slack, but a sleep gets 50 µs. Put it back, as children inherit it.
    let slack = get_timerslack().ok().filter(|&slack| slack > 1);
    let slack = slack.filter(|_| set_timerslack(1).is_ok());
    let (until, flags) = (timespec(deadline.min(FARTHEST_TIME)), libc::TIMER_ABSTIME);
    let outcome = loop {
        // SAFETY: `until` is live, and an absolute sleep writes no remainder.
        match unsafe { libc::clock_nanosleep(clock.id(), flags, &until, std::ptr::null_mut()) } {
            0 => break Ok(()),
            libc::EINTR => continue,
            errno => break Err(Call::ClockNanosleep.failed(Errno::from_raw(errno))),
        }
    };
    if let Some(slack) = slack {
        let _ = set_timerslack(slack as libc::c_ulong);
    }
    outcome
}

/// Sleeps until `clock` reaches `deadline` or the monotonic clock reaches `limit`, or for less.
/// Either may be `Nanos::MAX`.
pub fn sleep_towards(clock: Clock, deadline: Nanos, limit: Nanos) -> Result<()> {
    if clock == Clock::MONOTONIC || deadline == Nanos::MAX {
        return sleep(Clock::MONOTONIC, deadline.min(limit));
    }
    if limit == Nanos::MAX && !clock.counts_cpu() {
        return sleep(clock, deadline);
    }
    // The caller's next reading explains a failure, such as a task's end.
    let left = clock.now().map_or(0, |now| deadline - now);
    let nap = match clock.counts_cpu() {
        // CPU time passes on every core at once.
        true => (left / core_count()).max(MILLISECOND),
        false => left.max(0),
    };
    let end = Clock::MONOTONIC.now()? + nap.min(LONGEST_NAP);
    sleep(Clock::MONOTONIC, end.min(limit))
}

fn core_count() -> Nanos {
    let cores = nix::unistd::sysconf(nix::unistd::SysconfVar::_NPROCESSORS_ONLN);
    cores.ok().flatten().unwrap_or(1).max(1)
}

/// Spins from the reading `now` until `deadline`, until the clock is set back, or until
/// `is_interrupted`. Returns the last reading.
pub fn spin(
    clock: Clock,
    mut now: Nanos,
    deadline: Nanos,
    is_interrupted: impl Fn() -> bool,
) -> Result<Nanos> {
    let start = now;
    while (start..deadline).contains(&now) && !is_interrupted() {
        now = clock.now()?;
    }
    Ok(now)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_is_early_and_the_slack_is_left_alone() {
        let (clock, slack) = (Clock::MONOTONIC, get_timerslack());
        let deadline = clock.now().unwrap() + 1_000_000;
        sleep(clock, deadline).unwrap();
        assert!(clock.now().unwrap() >= deadline);
        let reading = spin(clock, deadline, deadline + 1_000_000, || false).unwrap();
        assert!((deadline + 1_000_000..=clock.now().unwrap()).contains(&reading));
        assert_eq!(get_timerslack(), slack);
    }

    #[test]
    fn spin_stops_when_interrupted_or_when_the_clock_goes_back() {
        let clock = Clock::MONOTONIC;
        assert_eq!(spin(clock, 0, Nanos::MAX, || true), Ok(0));
        assert!(spin(clock, Nanos::MAX - 1, Nanos::MAX, || false).unwrap() < Nanos::MAX - 1);
    }
}
