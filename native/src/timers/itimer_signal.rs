//! Borrowing SIGALRM, SIGVTALRM or SIGPROF from Deno for the life of an itimer.
//!
//! Hazards:
//! - These signals go to any thread and kill by default, so only a handler can catch them. It may
//!   use nothing but atomics and plain system calls.
//! - Deno installs its own handler at the first `addSignalListener`, never removes it, and kills
//!   the process when it runs with no listener. JavaScript therefore has Deno install it first,
//!   between [`prepare`] and [`Claim::take`], and ours goes on top for good. Ours keeps the
//!   kernel's signals and passes on those that a process sent.

use crate::error::{Call, During, Error, Result};
use crate::lock::lock;
use crate::signal::{Disposition, Handler, pause, take_signal};
use crate::timers::itimer_kind::Kind;
use crate::timers::posix_timer::Target;
use crate::wake::handler_post::{Connected, HANDLER_POSTS};
use libc::{c_int, c_void, siginfo_t};
use nix::errno::Errno;
use nix::sys::signal::SigSet;
use std::cell::RefCell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};
use std::{mem, thread};

const SIGNALS: [c_int; 3] = [libc::SIGALRM, libc::SIGVTALRM, libc::SIGPROF];
/// Deno takes these over as well when it first listens for anything.
const DENO_SIGNALS: [c_int; 3] = [libc::SIGHUP, libc::SIGINT, libc::SIGTERM];
/// In every release our handler blocks these, which is how another copy of the library knows it.
const SIGNATURE: [c_int; 2] = [libc::SIGSTKFLT, libc::SIGPWR];

const TAKEN: Error = Call::Argument.failed(Errno::EBUSY);
const FOREIGN_HANDLER: Error = Call::Sigaction.failed(Errno::EBUSY);

/// What the handler needs to know about one signal.
struct Slot {
    /// Expiries until the handler stops a repeating itimer that nobody reads; zero if it does not repeat.
    repeats: AtomicU32,
    /// The address of Deno's handler, or zero.
    next_handler: AtomicUsize,
}

static SLOTS: [Slot; 3] = [const {
    Slot {
        repeats: AtomicU32::new(0),
        next_handler: AtomicUsize::new(0),
    }
}; 3];
/// Orders every change of ownership. The handler never takes it.
static CHANGING: Mutex<()> = Mutex::new(());

thread_local! {
    static IGNORED_BEFORE: RefCell<Vec<(c_int, Disposition)>> = const { RefCell::new(Vec::new()) };
}

extern "C" fn on_signal(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let Some(kind) = SIGNALS.iter().position(|&other| other == signal) else {
        return;
    };
    let (slot, errno) = (&SLOTS[kind], Errno::last_raw());
    // Post whoever sent it: the kernel merges an expiry into a signal that is already pending.
    HANDLER_POSTS[kind].post(|| {
        if (slot.repeats).fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1)) == Ok(1) {
            // A valid kind cannot be refused.
            let _ = Kind(kind).set(0, 0);
        }
    });

    // SAFETY: with SA_SIGINFO the pointer is valid; a handler that chains to us may pass null.
    let sent_by_a_process = unsafe { info.as_ref() }.is_some_and(|i| i.si_code != libc::SI_KERNEL);
    let next = slot.next_handler.load(SeqCst);
    if sent_by_a_process && next != 0 {
        // SAFETY: only the address of an SA_SIGINFO handler inside the Deno executable is stored.
        let next = unsafe { mem::transmute::<usize, Handler>(next) };
        next(signal, info, context);
    }
    Errno::set_raw(errno);
}

fn is_ours(disposition: &Disposition) -> bool {
    disposition.handler() == on_signal as Handler as usize
}

/// Whether other code, such as V8's profiler, has replaced our handler of a claimed signal.
pub fn is_taken(signal: c_int) -> bool {
    !Disposition::of(signal).is_ok_and(|current| is_ours(&current))
}

/// Deno uses one handler for every signal, so compare with those that only Deno handles.
fn is_denos(disposition: &Disposition, slot: &Slot) -> bool {
    let same = |other: Disposition| other.handler() == disposition.handler();
    disposition.takes_info()
        && (disposition.handler() == slot.next_handler.load(SeqCst)
            || DENO_SIGNALS
                .iter()
                .any(|&signal| Disposition::of(signal).is_ok_and(same)))
}

fn check_free(kind: usize) -> Result<Disposition> {
    let (slot, current) = (&SLOTS[kind], Disposition::of(SIGNALS[kind])?);
    if HANDLER_POSTS[kind].is_connected() {
        Err(TAKEN)
    } else if current.is_default() || is_ours(&current) || is_denos(&current, slot) {
        Ok(current)
    } else if SIGNATURE.iter().all(|&signal| current.blocks(signal)) {
        Err(TAKEN)
    } else {
        Err(FOREIGN_HANDLER)
    }
}

/// Checks that the signal can be had, and says whether Deno has yet to install its handler.
pub fn prepare(kind: usize) -> Result<bool> {
    let _changing = lock(&CHANGING);
    let current = check_free(kind)?;
    // A mask that the process inherited is on every thread, so no expiry would arrive.
    let blocked = SigSet::thread_get_mask().during(Call::Sigaction)?;
    if blocked.iter().any(|s| s as c_int == SIGNALS[kind]) {
        return Err(FOREIGN_HANDLER);
    }
    if !current.is_default() {
        return Ok(false);
    }
    // Deno aborts if it cannot get the two descriptors and the thread that listening takes.
    let _descriptors = nix::unistd::pipe2(nix::fcntl::OFlag::O_CLOEXEC).during(Call::Pipe)?;
    let trial = thread::Builder::new().spawn(nix::unistd::gettid);
    if let Ok(thread_id) = trial.during(Call::PthreadCreate)?.join() {
        // A joined thread counts against the limit a moment longer, until its id is gone.
        // SAFETY: signal zero is never sent; the call only checks that the thread exists.
        while unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread_id.as_raw(), 0) } == 0
        {
            pause();
        }
    }
    let ignored = DENO_SIGNALS
        .iter()
        .filter_map(|&signal| Some((signal, Disposition::of(signal).ok()?)))
        .filter(|(_, disposition)| disposition.is_ignored());
    IGNORED_BEFORE.set(ignored.collect());
    Ok(true)
}

/// The right to one signal. Disarm the itimer before dropping it.
pub struct Claim {
    kind: usize,
    /// What to put back; `None` if our handler was left there by code that chained to it.
    previous: Option<Disposition>,
    post: Connected,
}

impl Claim {
    pub fn take(kind: usize, target: &Target) -> Result<Self> {
        let _changing = lock(&CHANGING);
        let slot = &SLOTS[kind];
        let checked = check_free(kind);
        // Deno's first listener makes ignored signals fatal, which would undo a `nohup`.
        for (signal, disposition) in IGNORED_BEFORE.take() {
            disposition.install(signal)?;
        }
        let current = checked?;
        if current.is_default() {
            // Deno's handler would later go on top of ours, and kill the process at an expiry.
            return Err(FOREIGN_HANDLER);
        }
        slot.repeats.store(0, SeqCst);
        let post = HANDLER_POSTS[kind].connect(target);
        if !is_ours(&current) {
            slot.next_handler.store(current.handler(), SeqCst);
        }
        // SAFETY: `on_signal` uses only atomics, `tgkill`, `setitimer`, errno and Deno's own signal handler.
        let ours = unsafe { Disposition::handled_by(on_signal) };
        let previous = ours.install(SIGNALS[kind])?;
        if previous.handler() != current.handler() {
            // Another copy of the library got there between the check and the change.
            previous.install(SIGNALS[kind])?;
            return Err(TAKEN);
        }
        Ok(Self {
            kind,
            previous: Some(previous).filter(|previous| !is_ours(previous)),
            post,
        })
    }

    /// Has the handler stop the itimer after this many expiries; never, if it is zero.
    pub fn limit_repeats(&self, repeats: u32) {
        SLOTS[self.kind].repeats.store(0, SeqCst);
        // One that has used up the old limit must not stop the setting that follows.
        self.post.await_handlers();
        SLOTS[self.kind].repeats.store(repeats, SeqCst);
    }

    /// Renews the limit of an itimer that still repeats, and says whether it does.
    pub fn renew_repeats(&self, repeats: u32) -> bool {
        let renew = |left| (left != 0).then_some(repeats);
        (SLOTS[self.kind].repeats.fetch_update(SeqCst, SeqCst, renew)).is_ok()
    }

    pub fn check_held(&self) -> Result<()> {
        match is_taken(SIGNALS[self.kind]) {
            true => Err(FOREIGN_HANDLER),
            false => Ok(()),
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _changing = lock(&CHANGING);
        let signal = SIGNALS[self.kind];
        if let Some(previous) = self.previous
            && self.check_held().is_ok()
        {
            // An expiry that no thread has picked up yet must not meet the previous handler.
            let sender = take_signal(&[signal], 0).map(|info| info.si_code);
            let _ = previous.install(signal);
            if sender.is_ok_and(|code| code != libc::SI_KERNEL) {
                // SAFETY: plain integers. It gives back a signal that was meant for the program.
                unsafe { libc::kill(libc::getpid(), signal) };
            }
        }
    }
}
