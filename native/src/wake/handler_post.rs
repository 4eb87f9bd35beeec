//! Posting a timer from a signal handler, which can neither lock nor ring. It leaves a note, and
//! interrupts the reader, which does the posting.

use crate::signal::{KICK, pause};
use crate::timers::posix_timer::Target;
use nix::unistd::Pid;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize, Ordering::SeqCst};

const NO_READER: i32 = 0;

/// One for each kind of itimer.
pub static HANDLER_POSTS: [HandlerPost; 3] = [const {
    HandlerPost {
        reader: AtomicI32::new(NO_READER),
        tag: AtomicU64::new(0),
        has_fired: AtomicBool::new(false),
        running: AtomicUsize::new(0),
    }
}; 3];

pub struct HandlerPost {
    reader: AtomicI32,
    tag: AtomicU64,
    has_fired: AtomicBool,
    /// Handlers that may be about to signal `reader`.
    running: AtomicUsize,
}

impl HandlerPost {
    /// Async-signal-safe if `also` is, which runs only while this is connected. Changes errno.
    pub fn post(&self, also: impl FnOnce()) {
        self.running.fetch_add(1, SeqCst);
        let reader = self.reader.load(SeqCst);
        if reader != NO_READER {
            also();
            if !self.has_fired.swap(true, SeqCst) {
                // SAFETY: plain integers. The reader outlives `Connected`, whose drop waits for us.
                unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), reader, KICK) };
            }
        }
        self.running.fetch_sub(1, SeqCst);
    }

    /// The timer's tag, if it is this reader's and has fired since the last call.
    pub fn take(&self, reader: Pid) -> Option<u64> {
        let is_ours = self.reader.load(SeqCst) == reader.as_raw();
        if !is_ours || !self.has_fired.swap(false, SeqCst) {
            return None;
        }
        Some(self.tag.load(SeqCst))
    }

    pub fn is_connected(&self) -> bool {
        self.reader.load(SeqCst) != NO_READER
    }

    /// Callers must take turns, and only while it is not connected. Drop the result before the
    /// target's thread ends, since the kick would kill a thread that reused its id.
    pub fn connect(&'static self, target: &Target) -> Connected {
        self.has_fired.store(false, SeqCst);
        self.tag.store(target.tag, SeqCst);
        self.reader.store(target.thread.as_raw(), SeqCst);
        Connected(self)
    }
}

pub struct Connected(&'static HandlerPost);

impl Connected {
    pub fn await_handlers(&self) {
        while self.0.running.load(SeqCst) != 0 {
            pause();
        }
    }
}

impl Drop for Connected {
    fn drop(&mut self) {
        self.0.reader.store(NO_READER, SeqCst);
        self.await_handlers();
    }
}
