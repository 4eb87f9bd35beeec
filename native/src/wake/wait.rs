//! Holding the calling thread until a deadline, asleep or spinning.

use crate::clock::{Clock, Nanos, timespec};
use crate::error::{Call, Error, Result};
use nix::errno::Errno;
use nix::sys::prctl::{get_timerslack, set_timerslack};

pub fn sleep(clock: Clock, deadline: Nanos) -> Result<()> {
    // A CPU clock may stand still for ever.
    if clock.counts_cpu() || deadline < 0 {
        return Err(Error::INVALID);
    }
    // POSIX timers have no slack, but a sleep gets 50 µs. Put it back, as children inherit it.
    let slack = get_timerslack().ok().filter(|&slack| slack > 1);
    let slack = slack.filter(|_| set_timerslack(1).is_ok());
    let (until, flags) = (timespec(deadline), libc::TIMER_ABSTIME);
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

/// Spins to a monotonic deadline, or until `interrupted`, and returns the last reading.
pub fn spin(deadline: Nanos, interrupted: impl Fn() -> bool) -> Result<Nanos> {
    if deadline < 0 {
        return Err(Error::INVALID);
    }
    loop {
        let now = Clock::MONOTONIC.now()?;
        if now >= deadline || interrupted() {
            return Ok(now);
        }
    }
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
        let reading = spin(deadline + 1_000_000, || false).unwrap();
        assert!((deadline + 1_000_000..=clock.now().unwrap()).contains(&reading));
        assert_eq!(get_timerslack(), slack);
    }

    #[test]
    fn spin_stops_when_interrupted() {
        assert!(spin(Nanos::MAX, || true).unwrap() < Nanos::MAX);
    }
}
