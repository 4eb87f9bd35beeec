//! The ABI, and nothing else. `src/backends/kernel/symbols.ts` is its mirror.
//!
//! Handles are checked ids, never pointers. A negative return value is a failure (see
//! `Error::status`), and no panic crosses the boundary.

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("ktimer wraps Linux kernel timers and builds only for 64-bit Linux");

mod addon;
mod clock;
mod connection;
mod error;
mod host;
mod id_map;
mod lock;
mod registry;
mod signal;
mod thread;
mod timers;
mod tuning;
mod wake;
mod watchdog;

use clock::{Clock, Nanos};
use connection::Connection;
use error::{Error, Result, guard};
use nix::sched::CpuSet;
use std::os::fd::IntoRawFd;
use timers::itimer_kind::Kind;
use timers::task::State;
use tuning::direct_wake::close_abandoned;
use wake::lead::Lead;
use watchdog::{Action, Watchdog};

const LONGEST_BUFFER: u32 = 1 << 16;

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

/// Writes the absolute path that this library was loaded from, and returns its length.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_library_path(out: *mut u8, length: u32) -> i32 {
    guard(|| {
        let path = host::library_path()?;
        // SAFETY: the caller's promise.
        fill(unsafe { buffer(out, length) }?, &path)
    })
}

/// Returns a connection, which works on the calling thread alone. `addon.rs` gives it a doorbell.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_open() -> i32 {
    guard(|| Ok(registry::open()? as i32))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_close(connection: u32) -> i32 {
    done(|| registry::remove(connection).map(Connection::close))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_ring(connection: u32) -> i32 {
    guard(|| registry::with(connection, |c| Ok(c.mailbox.doorbell.ring().into())))
}

/// Returns 1 if a ring is on its way.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_mute(connection: u32, wanted: i32) -> i32 {
    guard(|| {
        registry::with(connection, |c| {
            flag(wanted).map(|wanted| c.mailbox.doorbell.mute(wanted).into())
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_keep_alive(connection: u32, wanted: i32) -> i32 {
    done(|| {
        registry::with(connection, |c| {
            flag(wanted).map(|wanted| c.keep_alive(wanted))
        })
    })
}

/// Returns the id of a timer that has woken, or zero if there is no more. Answers the doorbell,
/// unless the call `is_ahead` of its ring.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_take_woken(connection: u32, is_ahead: i32) -> i32 {
    guard(|| {
        registry::with(connection, |c| {
            let timer = match flag(is_ahead)? {
                true => c.mailbox.take_ahead(),
                false => c.mailbox.take(),
            };
            Ok(timer?.unwrap_or(0) as i32)
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_create(connection: u32, clock: i32) -> i32 {
    guard(|| {
        registry::with(connection, |c| {
            Ok(c.create_timer(Clock::from_code(clock)?)? as i32)
        })
    })
}

/// Returns 1 if Deno must listen for the kind's signal once before `ktimer_create_itimer`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_prepare_itimer(kind: i32) -> i32 {
    guard(|| Ok(timers::itimer::prepare(Kind::from_code(kind)?)?.into()))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_create_itimer(connection: u32, kind: i32) -> i32 {
    guard(|| {
        let kind = Kind::from_code(kind)?;
        registry::with(connection, |c| Ok(c.create_itimer(kind)? as i32))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_arm(
    connection: u32,
    timer: u32,
    deadline: Nanos,
    on_monotonic: i32,
    period: Nanos,
) -> i32 {
    done(|| {
        registry::with(connection, |c| {
            c.timers.arm(timer, deadline, flag(on_monotonic)?, period)
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_disarm(connection: u32, timer: u32) -> i32 {
    done(|| registry::with(connection, |c| c.timers.disarm(timer)))
}

/// While this is wanted, a timer on a CPU clock is posted within 100 ms of its deadline or the end
/// of its task, whether or not it fires.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_patrol(connection: u32, timer: u32, wanted: i32) -> i32 {
    done(|| registry::with(connection, |c| c.timers.patrol(timer, flag(wanted)?)))
}

/// Returns an id that the timers on one watched task share, even if its number is used again.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_task(connection: u32, timer: u32) -> i32 {
    guard(|| registry::with(connection, |c| Ok(c.timers.task_of(timer)?.id as i32)))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_delete(connection: u32, timer: u32) -> i32 {
    done(|| registry::with(connection, |c| c.timers.delete(timer)))
}

/// Writes the results of timer_gettime (the time left) and timer_getoverrun.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_inspect(
    connection: u32,
    timer: u32,
    out: *mut i64,
    length: u32,
) -> i32 {
    guard(|| {
        let (left, overrun) = registry::with(connection, |c| c.timers.inspect(timer))?;
        // SAFETY: the caller's promise.
        fill(unsafe { buffer(out, length) }?, &[left, overrun.into()])
    })
}

/// Writes the latest reading of another task's clock, and 1 if that task has ended.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_observe(
    connection: u32,
    timer: u32,
    out: *mut i64,
    length: u32,
) -> i32 {
    guard(|| {
        let seen = registry::with(connection, |c| Ok(c.timers.task_of(timer)?.observe()))?;
        // SAFETY: the caller's promise.
        let out = unsafe { buffer(out, length) }?;
        fill(out, &[seen.reading, (seen.state == State::Ended).into()])
    })
}

/// Returns 1 if the thread should stay awake for `target`. See `Connection::wake_by`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_wake_by(
    connection: u32,
    timer: u32,
    clock: i32,
    target: Nanos,
    lead: i32,
) -> i32 {
    guard(|| {
        let (clock, lead) = (Clock::from_code(clock)?, Lead::from_code(lead)?);
        registry::with(connection, |c| {
            Ok(c.wake_by(timer, clock, target, lead)?.into())
        })
    })
}

/// Returns 1 if the thread should stay awake for `target`. See `Connection::block`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_block(
    connection: u32,
    clock: i32,
    target: Nanos,
    limit: Nanos,
    lead: i32,
) -> i32 {
    guard(|| {
        let (clock, lead) = (Clock::from_code(clock)?, Lead::from_code(lead)?);
        registry::with(connection, |c| {
            Ok(c.block(clock, target, limit, lead)?.into())
        })
    })
}

/// Returns the clock. See `Connection::spin`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_spin(connection: u32, clock: i32, deadline: Nanos, yields: i32) -> Nanos {
    guard(|| {
        let (clock, yields) = (Clock::from_code(clock)?, flag(yields)?);
        registry::with(connection, |c| c.spin(clock, deadline, yields))
    })
}

/// Adds or removes a deadline that `ktimer_reached` must not miss.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_mark(connection: u32, clock: i32, deadline: Nanos, wanted: i32) -> i32 {
    done(|| {
        let clock = Clock::from_code(clock)?;
        registry::with(connection, |c| c.mark(clock, deadline, flag(wanted)?))
    })
}

/// Returns the highest reading that the reader has had since the last call, or zero.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_reached(connection: u32, clock: i32) -> Nanos {
    guard(|| {
        registry::with(connection, |c| {
            Ok(c.mailbox
                .high_water()
                .take_reached(Clock::from_code(clock)?))
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_watch_steps(connection: u32, wanted: i32) -> i32 {
    done(|| registry::with(connection, |c| c.watch_steps(flag(wanted)?)))
}

/// Writes the size and time of the oldest step of the wall clock. Returns 0 if there is none.
///
/// # Safety
/// `out` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_take_step(connection: u32, out: *mut i64, length: u32) -> i32 {
    guard(|| {
        // SAFETY: the caller's promise.
        let out = unsafe { buffer(out, length) }?;
        let step = registry::with(connection, |c| Ok(c.mailbox.take_step()))?;
        step.map_or(Ok(0), |step| fill(out, &[step.size, step.observed]))
    })
}

/// Tunes the calling thread, and returns 1 if its slice is now short. `cpus` has a byte for each
/// CPU, not zero if it is wanted. No CPUs, and a priority of zero, mean those that it had untuned.
///
/// # Safety
/// `cpus` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_tune(
    connection: u32,
    priority: u32,
    cpus: *mut u8,
    length: u32,
) -> i32 {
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
        registry::with(connection, |c| Ok(c.tune(priority, wanted)?.into()))
    })
}

/// Returns 1 if the thread is left with an automatic slice. See `Connection::untune`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_untune(connection: u32, automatic: i32) -> i32 {
    guard(|| registry::with(connection, |c| Ok(c.untune(flag(automatic)?).into())))
}

/// Returns a descriptor that the caller owns, and must watch for `ktimer_post_direct`.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_open_direct(connection: u32) -> i32 {
    guard(|| registry::with(connection, |c| Ok(c.open_direct()?.into_raw_fd())))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_post_direct(connection: u32) -> i32 {
    done(|| registry::with(connection, Connection::post_direct))
}

/// Undoes `ktimer_open_direct`, and closes its descriptor, which the event loop has refused.
#[unsafe(no_mangle)]
pub extern "C" fn ktimer_abandon_direct(connection: u32) -> i32 {
    done(|| {
        registry::with(connection, |c| {
            c.abandon_direct();
            close_abandoned();
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_close_direct(connection: u32) -> i32 {
    done(|| {
        registry::with(connection, |c| {
            c.close_direct();
            Ok(())
        })
    })
}

/// Starts a watchdog for the calling thread, and returns its id. If it is `auto`, that id is posted
/// whenever it wants feeding. `name` is UTF-8.
///
/// # Safety
/// `name` must be null or writable for `length` elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ktimer_watch(
    connection: u32,
    limit: Nanos,
    action: i32,
    auto: i32,
    name: *mut u8,
    length: u32,
) -> i32 {
    guard(|| {
        // SAFETY: the caller's promise.
        let name = String::from_utf8_lossy(unsafe { buffer(name, length) }?).into_owned();
        let (action, auto) = (Action::from_code(action)?, flag(auto)?);
        registry::with(connection, |c| {
            Ok(c.watch(limit, action, name, auto)? as i32)
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_feed(connection: u32, watchdog: u32) -> i32 {
    done(|| registry::with(connection, |c| c.watchdog(watchdog).map(Watchdog::feed)))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_stalls(connection: u32, watchdog: u32) -> i64 {
    guard(|| registry::with(connection, |c| c.watchdog(watchdog).map(Watchdog::stalls)))
}

#[unsafe(no_mangle)]
pub extern "C" fn ktimer_unwatch(connection: u32, watchdog: u32) -> i32 {
    done(|| {
        registry::with(connection, |c| {
            c.watchdogs
                .remove(&watchdog)
                .map(drop)
                .ok_or(Error::INVALID)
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
