//! The floor: one thread that blocks on a signalfd. It prints what `bench/contender.ts` does.

use nix::sys::signal::{SigEvent, SigSet, SigevNotify, Signal};
use nix::sys::signalfd::SignalFd;
use nix::sys::time::{TimeSpec, TimeValLike};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::{ClockId, clock_gettime};
use std::error::Error;

const SIGNAL: Signal = Signal::SIGUSR1;
const MONOTONIC: ClockId = ClockId::CLOCK_MONOTONIC;
const CPU: ClockId = ClockId::CLOCK_PROCESS_CPUTIME_ID;

fn now(clock: ClockId) -> nix::Result<i64> {
    Ok(clock_gettime(clock)?.num_nanoseconds())
}

fn create_timer(thread_id: libc::pid_t) -> nix::Result<Timer> {
    let notify = SigevNotify::SigevThreadId {
        signal: SIGNAL,
        thread_id,
        si_value: 0,
    };
    Timer::new(MONOTONIC, SigEvent::new(notify))
}

/// Uses `work` nanoseconds of CPU after each tick.
fn ticks(signals: &SignalFd, period: i64, duration: i64, work: i64) -> nix::Result<String> {
    let capacity = (duration / period + 1) as usize;
    let (mut elapsed, mut counts) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
    let mut timer = create_timer(nix::unistd::gettid().as_raw())?;
    let (cpu_before, start) = (now(CPU)?, now(MONOTONIC)?);
    let [first, interval] = [start + period, period].map(TimeSpec::nanoseconds);
    let grid = Expiration::IntervalDelayed(first, interval);
    timer.set(grid, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
    let mut count = 0;
    while elapsed.last().is_none_or(|&last| last < duration) {
        if let Some(info) = signals.read_signal()? {
            elapsed.push(now(MONOTONIC)? - start);
            count += 1 + i64::from(info.ssi_overrun);
            counts.push(count);
            if work > 0 {
                let end = now(CPU)? + work;
                while now(CPU)? < end {}
            }
        }
    }
    Ok(report(&elapsed, &counts, now(CPU)? - cpu_before))
}

fn report(elapsed: &[i64], counts: &[i64], cpu: i64) -> String {
    format!(r#"{{"elapsed":{elapsed:?},"counts":{counts:?},"cpu":{cpu}}}"#)
}

/// Wakes early and spins out the rest, with the lead of `native/src/wake/lead.rs`.
fn ticks_with_lead(signals: &SignalFd, period: i64, duration: i64) -> nix::Result<String> {
    let (mut elapsed, mut counts, mut latencies) = (Vec::new(), Vec::new(), Vec::new());
    let mut timer = create_timer(nix::unistd::gettid().as_raw())?;
    let (cpu_before, start) = (now(CPU)?, now(MONOTONIC)?);
    let mut time = start;
    while time - start < duration {
        let deadline = time + period - (time - start) % period;
        let mut recent = latencies[latencies.len().saturating_sub(32)..].to_vec();
        recent.sort_unstable();
        let last = recent.len().saturating_sub(1);
        let percentile = |share: usize| recent.get(last * share / 100).copied().unwrap_or(0);
        let lead = percentile(80).min(percentile(50) + (period / 200).min(150_000));
        let wake_at = deadline - lead.min((deadline - time) / 2);
        let once = Expiration::OneShot(TimeSpec::nanoseconds(wake_at));
        timer.set(once, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
        signals.read_signal()?;
        time = now(MONOTONIC)?;
        if time - wake_at <= 1_000_000 {
            latencies.push(time - wake_at);
        }
        while time < deadline {
            time = now(MONOTONIC)?;
        }
        elapsed.push(time - start);
        counts.push((time - start) / period);
    }
    Ok(report(&elapsed, &counts, now(CPU)? - cpu_before))
}

/// CPU nanoseconds for one timer_create, timer_settime and timer_delete.
fn churn(rounds: i64) -> nix::Result<String> {
    let thread_id = nix::unistd::gettid().as_raw();
    let start = now(CPU)?;
    for _ in 0..rounds {
        let once = Expiration::OneShot(TimeSpec::seconds(1));
        create_timer(thread_id)?.set(once, TimerSetTimeFlags::empty())?;
    }
    Ok(((now(CPU)? - start) / rounds).to_string())
}

/// What `tuneThread` does to the scheduler.
fn tune(policy: libc::c_int, sched_priority: u32, sched_runtime: u64) -> nix::Result<()> {
    let wanted = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: policy as u32,
        sched_flags: 0,
        sched_nice: 0,
        sched_priority,
        sched_runtime,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: `wanted` is live, and gives its own size.
    let returned = unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const wanted, 0) };
    nix::errno::Errno::result(returned).map(drop)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mask = SigSet::from(SIGNAL);
    mask.thread_block()?;
    let signals = SignalFd::new(&mask)?;
    let args: Vec<String> = std::env::args().skip(1).collect();
    let answer = match &args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["churn"] => churn(300_000)?,
        ["floor-lead", period, duration] => {
            ticks_with_lead(&signals, period.parse()?, duration.parse()?)?
        }
        [row, period, duration] => {
            match *row {
                "floor-tuned" | "floor-working" => tune(libc::SCHED_OTHER, 0, 100_000)?,
                "floor-priority" => tune(libc::SCHED_FIFO, 50, 0)?,
                _ => (),
            }
            // About what Deno's event loop uses for a tick at 60 Hz.
            let work = if *row == "floor-working" { 200_000 } else { 0 };
            ticks(&signals, period.parse()?, duration.parse()?, work)?
        }
        _ => return Err(format!("unknown request: {args:?}").into()),
    };
    println!("{answer}");
    Ok(())
}
