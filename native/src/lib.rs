//! The ABI, and nothing else. `src/backends/kernel/symbols.ts` is its mirror.
//!
//! Handles are checked ids, never pointers. A negative return value is a failure (see
//! `Error::status`), and no panic crosses the boundary.

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("ktimer wraps Linux kernel timers and builds only for 64-bit Linux");

mod clock;
mod disposition;
mod error;
mod handler_bell;
mod host;
mod id_map;
mod itimer;
mod itimer_signal;
mod mailbox;
mod nudger;
mod port;
mod posix_timer;
mod reader;
mod registry;
mod step_notice;
mod task;
mod timer_signal;
mod tuning;
mod wait;
mod witness;

use clock::{Clock, Nanos};
use error::{Error, Result};
use itimer::Kind;
use nix::sched::CpuSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

const LONGEST_BUFFER: u32 = 1 << 16;

fn guard<T: From<i32>>(body: impl FnOnce() -> Result<T>) -> T {
    catch_unwind(AssertUnwindSafe(body))
        .unwrap_or(Err(Error::PANIC))
        .unwrap_or_else(|error| error.status().into())
}

fn done(body: impl FnOnce() -> Result<()>) -> i32 {
    guard(|| body().map(|()| 0))
}

fn flag(value: i32) -> Result<bool> {
    match value {
        0 | 1 => Ok(value == 1),
        _ => Err(Error::INVALID),
    }
}

/// # Safety
/// A non-null `start` must be valid for `length` elements, and not used elsewhere during `'a`.
unsafe fn buffer<'a, T>(start: *mut T, length: u32) -> Result<&'a mut [T]> {
    if start.is_null() || !start.is_aligned() || !(1..=LONGEST_BUFFER).contains(&length) {
        return Err(Error::INVALID);
    }
    // SAFETY: non-null and aligned, as just checked; the rest is the caller's promise.
    Ok(unsafe { std::slice::from_raw_parts_mut(start, length as usize) })
}

fn fill<T: Copy>(out: &mut [T], values: &[T]) -> Result<i32> {
    let out = out.get_mut(..values.len()).ok_or(Error::INVALID)?;
    out.copy_from_slice(values);
    Ok(values.len() as i32)
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_abi_version() -> i32 {
    env!("KTIMER_ABI_VERSION").parse().unwrap_or(0)
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_now(clock: i32) -> Nanos {
    guard(|| Clock::from_code(clock)?.now())
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_resolution(clock: i32) -> Nanos {
    guard(|| Clock::from_code(clock)?.resolution())
}

/// Returns the clock's code, negated.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_process_clock(pid: i32) -> i32 {
    guard(|| Ok(-Clock::of_process(pid)?.id()))
}

/// Returns the clock's code, negated.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_thread_clock() -> i32 {
    guard(|| Ok(-Clock::of_this_thread()?.id()))
}

/// Writes UTF-8 and returns its length.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_clock_origin(clock: i32, out: *mut u8, length: u32) -> i32 {
    guard(|| {
        let origin = host::clock_origin(Clock::from_code(clock)?)?;
        // SAFETY: the caller's promise.
        fill(unsafe { buffer(out, length) }?, origin.as_bytes())
    })
}

/// Writes UTF-8 and returns its length.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_kernel_release(out: *mut u8, length: u32) -> i32 {
    guard(|| {
        let release = host::kernel_release()?;
        // SAFETY: the caller's promise.
        fill(unsafe { buffer(out, length) }?, release.as_bytes())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_timer_limit() -> i64 {
    guard(host::timer_limit)
}

/// Returns a port, which works on the calling thread alone.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_open(realm: i64) -> i32 {
    guard(|| Ok(registry::open(realm)? as i32))
}

/// Returns the descriptor that turns readable when the port is worth draining.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_doorbell(port: u32) -> i32 {
    guard(|| registry::with(port, |port| port.doorbell()))
}

/// Frees the port and its timers, and the doorbell too unless the caller has `adopted` it.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_close(port: u32, adopted: i32) -> i32 {
    done(|| {
        let adopted = flag(adopted)?;
        let mut port = registry::remove(port)?;
        if adopted {
            port.disown_doorbell();
        }
        Ok(())
    })
}

/// Writes the ids of the timers that have woken, and returns how many.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_drain(port: u32, out: *mut u32, length: u32) -> i32 {
    guard(|| {
        // SAFETY: the caller's promise.
        let out = unsafe { buffer(out, length) }?;
        registry::with(port, |port| Ok(port.drain(out)? as i32))
    })
}

/// A `direct` timer signals the calling thread, and any other the reader.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_create(port: u32, clock: i32, direct: i32) -> i32 {
    guard(|| {
        let clock = Clock::from_code(clock)?;
        let created = registry::with(port, |port| match flag(direct)? {
            true => port.create_direct_timer(clock),
            false => port.create_timer(clock),
        });
        Ok(created? as i32)
    })
}

/// Returns 1 if Deno must listen for the kind's signal once before `ktimer_create_itimer`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_prepare_itimer(kind: i32) -> i32 {
    guard(|| Ok(Kind::from_code(kind)?.prepare()?.into()))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_create_itimer(port: u32, kind: i32) -> i32 {
    guard(|| {
        let kind = Kind::from_code(kind)?;
        registry::with(port, |port| Ok(port.create_itimer(kind)? as i32))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_arm(
    port: u32,
    timer: u32,
    deadline: Nanos,
    steady: i32,
    period: Nanos,
) -> i32 {
    done(|| {
        registry::with(port, |port| {
            port.arm(timer, deadline, flag(steady)?, period)
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_disarm(port: u32, timer: u32) -> i32 {
    done(|| registry::with(port, |port| port.disarm(timer)))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_delete(port: u32, timer: u32) -> i32 {
    done(|| registry::with(port, |port| port.delete(timer)))
}

/// Writes the results of timer_gettime (the time left) and timer_getoverrun.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_inspect(port: u32, timer: u32, out: *mut i64, length: u32) -> i32 {
    guard(|| {
        let (left, overrun) = registry::with(port, |port| port.inspect(timer))?;
        // SAFETY: the caller's promise.
        fill(unsafe { buffer(out, length) }?, &[left, overrun.into()])
    })
}

/// Writes the latest reading of another task's clock, and 1 if that task has ended.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_observe(port: u32, timer: u32, out: *mut i64, length: u32) -> i32 {
    guard(|| {
        let seen = registry::with(port, |port| port.observe(timer))?;
        // SAFETY: the caller's promise.
        let out = unsafe { buffer(out, length) }?;
        fill(out, &[seen.reading, seen.ended.into()])
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_block(clock: i32, deadline: Nanos) -> i32 {
    done(|| wait::sleep(Clock::from_code(clock)?, deadline))
}

/// Spins to a monotonic deadline or, if it `yields`, until the doorbell is rung. Returns the clock.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_spin(port: u32, deadline: Nanos, yields: i32) -> Nanos {
    guard(|| {
        let yields = flag(yields)?;
        registry::with(port, |port| {
            wait::spin(deadline, || yields && port.is_rung())
        })
    })
}

/// Has the calling thread nudged from a monotonic time on, until it runs. Zero cancels.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_nudge(port: u32, at: Nanos) -> i32 {
    done(|| registry::with(port, |port| port.nudge(at)))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_queue_time() -> Nanos {
    guard(host::queue_time)
}

/// Adds or removes a deadline that `ktimer_reached` must not miss.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_mark(port: u32, clock: i32, deadline: Nanos, wanted: i32) -> i32 {
    done(|| {
        let clock = Clock::from_code(clock)?;
        registry::with(port, |port| port.mark(clock, deadline, flag(wanted)?))
    })
}

/// Returns the highest reading that the reader has had since the last call, or zero.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_reached(port: u32, clock: i32) -> Nanos {
    guard(|| registry::with(port, |port| Ok(port.take_reached(Clock::from_code(clock)?))))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_watch_steps(port: u32, wanted: i32) -> i32 {
    done(|| registry::with(port, |port| port.watch_steps(flag(wanted)?)))
}

/// Writes the size and time of the oldest step of the wall clock. Returns 0 if there is none.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_take_step(port: u32, out: *mut i64, length: u32) -> i32 {
    guard(|| {
        // SAFETY: the caller's promise.
        let out = unsafe { buffer(out, length) }?;
        let step = registry::with(port, |port| Ok(port.take_step()))?;
        step.map_or(Ok(0), |step| fill(out, &[step.size, step.observed]))
    })
}

/// Tunes the calling thread, and returns 1 if its slice is now short. `cpus` has a byte for each
/// CPU, not zero if it is wanted. No CPUs, and a priority of zero, leave those as they were.
///
/// # Safety
/// `cpus` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_tune(port: u32, priority: u32, cpus: *mut u8, length: u32) -> i32 {
    guard(|| {
        // SAFETY: the caller's promise.
        let flags = unsafe { buffer(cpus, length) }?;
        let mut wanted = None;
        for cpu in (0..flags.len()).filter(|&cpu| flags[cpu] != 0) {
            let added = wanted.get_or_insert_with(CpuSet::new).set(cpu);
            added.or(Err(Error::INVALID))?;
        }
        let priority = match priority {
            0 => None,
            1..=99 => Some(priority),
            _ => return Err(Error::INVALID),
        };
        registry::with(port, |port| Ok(port.tune(priority, wanted)?.into()))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_untune(port: u32) -> i32 {
    done(|| {
        registry::with(port, |port| {
            port.untune();
            Ok(())
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status() {
        assert_eq!(done(|| panic!("on purpose")), Error::PANIC.status());
    }
}
