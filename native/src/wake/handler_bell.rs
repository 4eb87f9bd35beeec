//! Ringing a mailbox's pipe from a signal handler, which can take no lock.

use crate::wake::mailbox::Mailbox;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

const NO_PIPE: i32 = -1;

pub struct HandlerBell {
    pipe: AtomicI32,
    fired: AtomicBool,
    /// Handlers that may be about to write to `pipe`.
    running: AtomicUsize,
}

impl HandlerBell {
    pub const fn new() -> Self {
        Self {
            pipe: AtomicI32::new(NO_PIPE),
            fired: AtomicBool::new(false),
            running: AtomicUsize::new(0),
        }
    }

    /// Async-signal-safe if `also` is, which runs only while the bell is connected. Changes errno.
    pub fn ring(&self, also: impl FnOnce()) {
        self.running.fetch_add(1, SeqCst);
        let pipe = self.pipe.load(SeqCst);
        if pipe != NO_PIPE {
            also();
            if !self.fired.swap(true, SeqCst) {
                // SAFETY: one readable byte; `Connected` keeps the pipe open while `running` is not zero.
                unsafe { libc::write(pipe, [0u8].as_ptr().cast(), 1) };
            }
        }
        self.running.fetch_sub(1, SeqCst);
    }

    pub fn is_connected(&self) -> bool {
        self.pipe.load(SeqCst) != NO_PIPE
    }

    /// `None` if it is in use.
    pub fn connect(&'static self, mailbox: &Arc<Mailbox>) -> Option<Connected> {
        let taken = (self.pipe).compare_exchange(NO_PIPE, mailbox.bell(), SeqCst, SeqCst);
        taken.ok().map(|_| {
            self.fired.store(false, SeqCst);
            Connected {
                bell: self,
                _keeps_pipe_open: Arc::clone(mailbox),
            }
        })
    }
}

pub struct Connected {
    bell: &'static HandlerBell,
    _keeps_pipe_open: Arc<Mailbox>,
}

impl Connected {
    pub fn has_fired(&self) -> bool {
        self.bell.fired.load(SeqCst)
    }

    /// Whether the signal has arrived since the last call.
    pub fn take_fired(&self) -> bool {
        self.bell.fired.swap(false, SeqCst)
    }

    pub fn await_handlers(&self) {
        while self.bell.running.load(SeqCst) != 0 {
            pause();
        }
    }
}

impl Drop for Connected {
    fn drop(&mut self) {
        self.bell.pipe.store(NO_PIPE, SeqCst);
        self.await_handlers();
    }
}

/// Lets another thread finish. A yield would not, from a thread of real-time priority.
pub fn pause() {
    std::thread::sleep(Duration::from_micros(20));
}
