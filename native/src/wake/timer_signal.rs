//! The realtime signal that timers send, and the handler for those aimed at a JavaScript thread.
//!
//! Hazards:
//! - The handler interrupts whatever its thread is doing, so other code there may see EINTR.
//! - Anyone can queue this signal with any value. The value is only ever an index, checked.

use crate::disposition::{Disposition, Handler};
use crate::error::{Call, During, Result};
use crate::timers::posix_timer::Target;
use crate::wake::handler_bell::{Connected, HandlerBell};
use crate::wake::mailbox::Mailbox;
use libc::{c_int, c_void, siginfo_t};
use nix::errno::Errno;
use nix::sys::signal::SigSet;
use std::sync::{Arc, OnceLock};

/// One for each plain clock that a tuned thread waits on.
static BELLS: [HandlerBell; 512] = [const { HandlerBell::new() }; 512];

extern "C" fn on_signal(_: c_int, info: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: with SA_SIGINFO the pointer is valid; a handler that chains to us may pass null.
    let Some(info) = (unsafe { info.as_ref() }).filter(|i| i.si_code == libc::SI_TIMER) else {
        return;
    };
    // SAFETY: a timer's signal carries a value, and any bits make a valid one.
    let index = unsafe { info.si_value() }.sival_ptr.addr();
    if let Some(bell) = BELLS.get(index) {
        let errno = Errno::last_raw();
        bell.ring(|| ());
        Errno::set_raw(errno);
    }
}

/// Claims a realtime signal that nobody handles. The handler tells other libraries that it is
/// taken, and keeps a stray one from ending the process; exec resets it for children.
pub fn number() -> c_int {
    static SIGNAL: OnceLock<c_int> = OnceLock::new();
    *SIGNAL.get_or_init(|| {
        // Debuggers and emulators keep the highest few for themselves.
        let highest = libc::SIGRTMAX() - 4;
        // SAFETY: `on_signal` uses only atomics, `write` and errno.
        let claimed = unsafe { Disposition::handled_by(on_signal, &[]) };
        (libc::SIGRTMIN()..=highest)
            .rev()
            .find(|&signal| {
                Disposition::of(signal).is_ok_and(|current| current.is_default())
                    && claimed.install(signal).is_ok()
            })
            // Sharing does no harm to the reader, as its signals go to it alone.
            .unwrap_or(highest)
    })
}

/// A target that rings the mailbox from the calling thread, with no reader in between.
/// EBUSY if the signal would not reach our handler there.
pub fn aim_here(mailbox: &Arc<Mailbox>) -> Result<(Target, Connected)> {
    let (signal, unusable) = (number(), Call::Sigaction.failed(Errno::EBUSY));
    let mask = SigSet::thread_get_mask().during(Call::Sigaction)?;
    // SAFETY: the mask is initialised.
    let is_blocked = unsafe { libc::sigismember(mask.as_ref(), signal) } == 1;
    if is_blocked || Disposition::of(signal)?.handler() != on_signal as Handler as usize {
        return Err(unusable);
    }
    let mut free = (0..).zip(&BELLS);
    let found = free.find_map(|(tag, bell)| Some((tag, bell.connect(mailbox)?)));
    let (tag, bell) = found.ok_or(unusable)?;
    let thread = nix::unistd::gettid();
    let target = Target {
        thread,
        signal,
        tag,
    };
    Ok((target, bell))
}
