//! The realtime signal that timers send to the reader.

use crate::signal::Disposition;
use libc::{c_int, c_void, siginfo_t};
use std::sync::OnceLock;

extern "C" fn ignore(_: c_int, _: *mut siginfo_t, _: *mut c_void) {}

/// Claims a realtime signal that nobody handles. The handler tells other libraries that it is
/// taken, and keeps a stray one from ending the process; exec resets it for children.
pub fn number() -> c_int {
    static SIGNAL: OnceLock<c_int> = OnceLock::new();
    *SIGNAL.get_or_init(|| {
        // Debuggers and emulators keep the highest few for themselves.
        let highest = libc::SIGRTMAX() - 4;
        // SAFETY: the handler does nothing.
        let claimed = unsafe { Disposition::handled_by(ignore) };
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
