//! The one thread that receives every timer's signal and posts it to the owner's mailbox.
//!
//! Hazards:
//! - Only the thread that a signal is aimed at can read it, so timers are created against this
//!   thread's id, and only after it has blocked the signal. No other thread's mask is touched.
//! - The kernel wakes every signalfd reader in a process for each signal, so there is one reader
//!   for the process, not one for each Worker.
//! - A signal is only a hint to look at the clock. A stale one costs a look and nothing else.

use crate::clock::{Clock, Nanos};
use crate::disposition::{Disposition, signal_set};
use crate::error::{Call, During, Error, Result};
use crate::id_map::IdMap;
use crate::mailbox::{Mailbox, TimerId, lock};
use crate::posix_timer::Target;
use libc::{c_int, c_void, siginfo_t, signalfd_siginfo};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use std::collections::HashSet;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::thread::JoinHandleExt;
use std::sync::{Arc, Mutex, OnceLock, Weak, mpsc};
use std::thread::{self, JoinHandle};
use std::{mem, panic};

pub type PortId = u32;

/// Interrupts the reader's read. Linux never raises it, and unlike a realtime signal it can still
/// be sent when RLIMIT_SIGPENDING is used up.
const KICK: Signal = Signal::SIGSTKFLT;
const PATROL_DELAY_MS: u16 = 100;
const PATROL_DELAY: Nanos = PATROL_DELAY_MS as Nanos * 1_000_000;
const BATCH: usize = 64;
const STACK_BYTES: usize = 256 * 1024;

#[derive(Default)]
struct Routes {
    mailboxes: IdMap<Arc<Mailbox>>,
    /// Tags to post at `patrol_due`, for timers whose signal may never come.
    patrol: HashSet<u64>,
    patrol_due: Option<Nanos>,
    stopping: bool,
    failure: Option<Error>,
}

pub struct Reader {
    routes: Arc<Mutex<Routes>>,
    thread: Option<JoinHandle<()>>,
    thread_id: Pid,
    signal: c_int,
}

impl Reader {
    /// The running reader, or a new one. It stops when the last owner drops it.
    pub fn shared() -> Result<Arc<Self>> {
        static CURRENT: Mutex<Weak<Reader>> = Mutex::new(Weak::new());
        let mut current = lock(&CURRENT);
        if let Some(reader) = current.upgrade()
            && lock(&reader.routes).failure.is_none()
        {
            return Ok(reader);
        }
        let reader = Arc::new(Self::start()?);
        *current = Arc::downgrade(&reader);
        Ok(reader)
    }

    fn start() -> Result<Self> {
        let signal = timer_signal();
        let routes = Arc::new(Mutex::new(Routes::default()));
        let (report, started) = mpsc::sync_channel(1);
        let thread_routes = Arc::clone(&routes);
        let thread = thread::Builder::new()
            .name("ktimer-reader".into())
            .stack_size(STACK_BYTES)
            .spawn(move || match open_signalfd(signal) {
                Ok(signals) => {
                    let _ = report.send(Ok(nix::unistd::gettid()));
                    run(signals, &thread_routes);
                }
                Err(error) => drop(report.send(Err(error))),
            })
            .during(Call::PthreadCreate)?;
        match started.recv().unwrap_or(Err(Error::PANIC)) {
            Ok(thread_id) => Ok(Self {
                routes,
                thread: Some(thread),
                thread_id,
                signal,
            }),
            Err(error) => {
                let _ = thread.join();
                Err(error)
            }
        }
    }

    pub fn attach(&self, port: PortId, mailbox: Arc<Mailbox>) -> Result<()> {
        let mut routes = lock(&self.routes);
        if let Some(error) = routes.failure {
            return Err(error);
        }
        routes.mailboxes.insert(port, mailbox);
        Ok(())
    }

    pub fn detach(&self, port: PortId) {
        lock(&self.routes).mailboxes.remove(&port);
    }

    pub fn failure(&self) -> Option<Error> {
        lock(&self.routes).failure
    }

    pub fn target(&self, port: PortId, timer: TimerId) -> Target {
        Target {
            thread: self.thread_id,
            signal: self.signal,
            tag: tag(port, timer),
        }
    }

    /// Posts the timer once within the patrol delay, signal or no signal.
    pub fn patrol(&self, port: PortId, timer: TimerId) -> Result<()> {
        let due = Clock::MONOTONIC.now()? + PATROL_DELAY;
        let mut routes = lock(&self.routes);
        routes.patrol.insert(tag(port, timer));
        if routes.patrol_due.is_none() {
            routes.patrol_due = Some(due);
            drop(routes);
            self.kick();
        }
        Ok(())
    }

    fn kick(&self) {
        if let Some(thread) = &self.thread {
            // Fails only if the thread has ended, and then there is nothing to interrupt.
            let _ = nix::sys::pthread::pthread_kill(thread.as_pthread_t(), KICK);
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        lock(&self.routes).stopping = true;
        self.kick();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn tag(port: PortId, timer: TimerId) -> u64 {
    u64::from(port) << 32 | u64::from(timer)
}

/// Claims a realtime signal that nobody handles. The empty handler tells other libraries that it is
/// taken, and keeps a stray one from ending the process; exec resets it for children.
fn timer_signal() -> c_int {
    extern "C" fn ignore(_: c_int, _: *mut siginfo_t, _: *mut c_void) {}
    static SIGNAL: OnceLock<c_int> = OnceLock::new();
    *SIGNAL.get_or_init(|| {
        // Debuggers and emulators keep the highest few for themselves.
        let highest = libc::SIGRTMAX() - 4;
        // SAFETY: an empty function is async-signal-safe.
        let claimed = unsafe { Disposition::handled_by(ignore, &[]) };
        (libc::SIGRTMIN()..=highest)
            .rev()
            .find(|&signal| {
                Disposition::of(signal).is_ok_and(|current| current.is_default())
                    && claimed.install(signal).is_ok()
            })
            // Sharing does no harm, as our signals go to our thread alone.
            .unwrap_or(highest)
    })
}

fn open_signalfd(signal: c_int) -> Result<SignalFd> {
    SigSet::all().thread_block().during(Call::Signalfd)?;
    // SAFETY: `signal_set` returns an initialised set.
    let mask = unsafe { SigSet::from_sigset_t_unchecked(signal_set(&[signal, KICK as c_int])) };
    SignalFd::with_flags(&mask, SfdFlags::SFD_CLOEXEC).during(Call::Signalfd)
}

fn run(signals: SignalFd, routes: &Mutex<Routes>) {
    let outcome = panic::catch_unwind(|| forward(&signals, routes));
    if let Err(error) = outcome.unwrap_or(Err(Error::PANIC)) {
        // Other code has most likely closed the descriptor, and its number is no longer ours.
        mem::forget(signals);
        let mut routes = lock(routes);
        routes.failure = Some(error);
        routes.mailboxes.values().for_each(|m| m.fail(error));
    }
}

fn forward(signals: &SignalFd, routes: &Mutex<Routes>) -> Result<()> {
    // SAFETY: signalfd_siginfo is plain data, for which all zeroes is valid.
    let mut batch: [signalfd_siginfo; BATCH] = unsafe { mem::zeroed() };
    let mut patrol_due = None;
    loop {
        if patrol_due.is_none_or(|due| readable_before(signals, due)) {
            for info in read_batch(signals, &mut batch)? {
                if info.ssi_code == libc::SI_TIMER {
                    post(routes, info.ssi_ptr);
                }
            }
        }
        let mut current = lock(routes);
        if current.stopping {
            return Ok(());
        }
        patrol_due = current.patrol_due;
        if let Some(due) = patrol_due
            && Clock::MONOTONIC.now()? >= due
        {
            (patrol_due, current.patrol_due) = (None, None);
            let tags = mem::take(&mut current.patrol);
            drop(current);
            tags.into_iter().for_each(|tag| post(routes, tag));
        }
    }
}

fn post(routes: &Mutex<Routes>, tag: u64) {
    let mailbox = lock(routes).mailboxes.get(&((tag >> 32) as u32)).cloned();
    if let Some(mailbox) = mailbox {
        mailbox.post(tag as TimerId);
    }
}

fn readable_before(signals: &SignalFd, deadline: Nanos) -> bool {
    let left = deadline - Clock::MONOTONIC.now().unwrap_or(deadline);
    let timeout = (left / 1_000_000 + 1).clamp(0, PATROL_DELAY_MS.into()) as u16;
    // Any error but EINTR is left for the read to report.
    let outcome = poll(
        &mut [PollFd::new(signals.as_fd(), PollFlags::POLLIN)],
        timeout,
    );
    !matches!(outcome, Ok(0) | Err(Errno::EINTR))
}

fn read_batch<'a>(
    signals: &SignalFd,
    batch: &'a mut [signalfd_siginfo],
) -> Result<&'a [signalfd_siginfo]> {
    let (buffer, capacity) = (batch.as_mut_ptr().cast(), size_of_val(batch));
    // SAFETY: the buffer is writable for `capacity` bytes, and any bytes make valid records.
    match Errno::result(unsafe { libc::read(signals.as_raw_fd(), buffer, capacity) }) {
        Err(Errno::EINTR) => Ok(&[]),
        Err(errno) => Err(Call::Read.failed(errno)),
        // A signalfd never reaches an end, so this descriptor is something else by now.
        Ok(0) => Err(Call::Read.failed(Errno::EBADF)),
        Ok(bytes) => Ok(&batch[..bytes as usize / size_of::<signalfd_siginfo>()]),
    }
}
