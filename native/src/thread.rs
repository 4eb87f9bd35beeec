//! The library's own threads, which wait with every signal blocked.

use crate::error::{Call, During, Error, Result};
use crate::signal::KICK;
use nix::sys::prctl::set_timerslack;
use nix::sys::signal::SigSet;
use nix::unistd::Pid;
use std::os::unix::thread::JoinHandleExt;
use std::sync::mpsc;
use std::thread::{Builder, JoinHandle};

const STACK_BYTES: usize = 256 * 1024;

/// A thread inherits its timer slack, and the kernel may end each of its waits that much late.
pub fn drop_timer_slack() {
    // Zero would ask for the inherited slack.
    let _ = set_timerslack(1);
}

pub struct Thread {
    handle: JoinHandle<()>,
    pub id: Pid,
}

impl Thread {
    /// Runs `prepare` and then `run` on a new thread. It returns once `prepare` has, and only then
    /// is it safe to signal the thread.
    pub fn start<T>(
        name: &str,
        prepare: impl FnOnce() -> Result<T> + Send + 'static,
        run: impl FnOnce(T) + Send + 'static,
    ) -> Result<Self> {
        let (report, started) = mpsc::sync_channel(1);
        let body = move || {
            let blocked = SigSet::all().thread_block().during(Call::Sigaction);
            drop_timer_slack();
            let prepared = blocked.and_then(|()| prepare());
            let id = prepared.as_ref().map(|_| nix::unistd::gettid());
            let _ = report.send(id.map_err(|error| *error));
            let _ = prepared.map(run);
        };
        let builder = Builder::new().name(name.into()).stack_size(STACK_BYTES);
        let handle = builder.spawn(body).during(Call::PthreadCreate)?;
        match started.recv().unwrap_or(Err(Error::PANIC)) {
            Ok(id) => Ok(Self { handle, id }),
            Err(error) => {
                let _ = handle.join();
                Err(error)
            }
        }
    }

    /// Ends its wait for [`KICK`].
    pub fn kick(&self) {
        // SAFETY: the thread has been neither joined nor detached, so its handle is valid.
        unsafe { libc::pthread_kill(self.handle.as_pthread_t(), KICK) };
    }

    /// Kicks it, and waits for it to end. Tell it to end first.
    pub fn join(self) {
        self.kick();
        let _ = self.handle.join();
    }
}
