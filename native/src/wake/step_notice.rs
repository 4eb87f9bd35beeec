//! The kernel's notice that the wall clock has been set, and the size of the step.

use crate::clock::{Clock, Nanos, timespec};
use crate::error::{Call, During, Result};
use crate::lock::lock;
use nix::errno::Errno;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Mutex;

const ATTEMPTS: usize = 8;

#[derive(Clone, Copy)]
pub struct Step {
    pub size: Nanos,
    /// The wall clock just after it.
    pub observed: Nanos,
}

/// Wall time minus monotonic time. Slewing moves both, so only a step or a suspend changes it.
#[derive(Clone, Copy)]
struct Offset {
    value: Nanos,
    error: Nanos,
    wall: Nanos,
}

impl Offset {
    fn measure() -> Result<Self> {
        let once = || {
            let before = Clock::MONOTONIC.now()?;
            let wall = Clock::REALTIME.now()?;
            let error = (Clock::MONOTONIC.now()? - before) / 2;
            let value = wall - before - error;
            Ok(Self { value, error, wall })
        };
        (1..ATTEMPTS).try_fold(once()?, |best: Self, _| {
            Ok(std::cmp::min_by_key(best, once()?, |offset| offset.error))
        })
    }
}

pub struct StepNotice {
    timer: TimerFd,
    offset: Mutex<Offset>,
}

impl StepNotice {
    pub fn open() -> Result<Self> {
        let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        let timer = TimerFd::new(ClockId::CLOCK_REALTIME, flags).during(Call::Timerfd)?;
        let never = Expiration::OneShot(TimeSpec::from(timespec(Nanos::MAX)));
        let on_set =
            TimerSetTimeFlags::TFD_TIMER_ABSTIME | TimerSetTimeFlags::TFD_TIMER_CANCEL_ON_SET;
        timer.set(never, on_set).during(Call::Timerfd)?;
        let offset = Mutex::new(Offset::measure()?);
        Ok(Self { timer, offset })
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.timer.as_fd()
    }

    /// `None` if the offset is as it was, as when the last call already saw this step.
    pub fn take(&self) -> Result<Option<Step>> {
        match nix::unistd::read(&self.timer, &mut [0; 8]) {
            Err(Errno::ECANCELED) => (),
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
            // It never expires, so this descriptor is something else by now.
            _ => return Err(Call::Read.failed(Errno::EBADF)),
        }
        let new = Offset::measure()?;
        let old = std::mem::replace(&mut *lock(&self.offset), new);
        let (size, observed) = (new.value - old.value, new.wall);
        Ok((size.abs() > new.error + old.error).then_some(Step { size, observed }))
    }
}
