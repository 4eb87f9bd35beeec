//! Holding the calling thread until a deadline, asleep or spinning.

use crate::clock::{Clock, Nanos, timespec};
use crate::error::{Call, Error, Result};
use nix::errno::Errno;
use nix::sys::prctl::{get_timerslack, set_timerslack};

fn check(clock: Clock, deadline: Nanos, margin: Nanos) -> Result<()> {
    // A CPU clock may stand still for ever.
    match clock.counts_cpu() || deadline < 0 || margin < 0 {
        true => Err(Error::INVALID),
        false => Ok(()),
    }
}

/// Sleeps until `margin` before the deadline, and spins from there.
pub fn block(clock: Clock, deadline: Nanos, margin: Nanos) -> Result<()> {
    check(clock, deadline, margin)?;
    sleep(clock, (deadline - margin).max(0))?;
    spin(clock, deadline, margin, || false).map(drop)
}

fn sleep(clock: Clock, deadline: Nanos) -> Result<()> {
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

/// Spins to the deadline, and gives up if it is ever more than `margin` away, as after a clock
/// step. Returns false only if `interrupted` cut it short.
pub fn spin(
    clock: Clock,
    deadline: Nanos,
    margin: Nanos,
    interrupted: impl Fn() -> bool,
) -> Result<bool> {
    check(clock, deadline, margin)?;
    while (1..=margin).contains(&(deadline - clock.now()?)) {
        if interrupted() {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn block_is_never_early_and_leaves_the_slack_alone() {
        let slack = get_timerslack();
        for margin in [0, 100_000, 5_000_000] {
            let deadline = Clock::MONOTONIC.now().unwrap() + 1_000_000;
            block(Clock::MONOTONIC, deadline, margin).unwrap();
            assert!(Clock::MONOTONIC.now().unwrap() >= deadline);
        }
        assert_eq!(get_timerslack(), slack);
    }

    #[test]
    fn spin_stops_when_interrupted_or_outside_its_margin() {
        let (clock, far) = (Clock::MONOTONIC, Nanos::MAX);
        assert_eq!(spin(clock, far, far, || true), Ok(false));
        assert_eq!(spin(clock, far, 1000, || false), Ok(true));
    }
}
