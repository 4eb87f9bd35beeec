//! Finding out whether a seccomp filter would refuse a system call, or kill the process for it.
//!
//! A filter cannot be read, and its kill cannot be caught. So a child process, which inherits the
//! filter, makes the call first. The child borrows our memory, as after vfork, because copying a
//! large heap's mappings would slow the program down for a long time afterwards.

use crate::lock::lock;
use libc::{c_int, c_long, c_void};
use nix::errno::Errno;
use nix::sys::prctl::set_dumpable;
use nix::sys::signal::{SigSet, SigmaskHow};
use std::sync::Mutex;

const STACK_WORDS: usize = 4096;

pub fn is_filtered() -> bool {
    query(libc::PR_GET_SECCOMP) != 0
}

/// Whether these calls reach the kernel. Each must fail there when its second argument is -1 and
/// the others are zero. If that cannot be found out, the answer is no.
pub fn allows(calls: &'static [c_long]) -> bool {
    if !is_filtered() {
        return true;
    }
    // A filter only tightens, and the kernel logs each kill, so none is tried twice. The lock also
    // covers the switch for core dumps, which belongs to the memory that the child borrows.
    static FORBIDDEN: Mutex<Vec<&[c_long]>> = Mutex::new(Vec::new());
    let mut forbidden = lock(&FORBIDDEN);
    if forbidden.contains(&calls) {
        return false;
    }
    let status = status_after(calls);
    if status.is_some_and(|status| libc::WTERMSIG(status) == libc::SIGSYS) {
        forbidden.push(calls);
    }
    status == Some(0)
}

/// The wait status of a child that makes these calls.
fn status_after(calls: &[c_long]) -> Option<c_int> {
    let dumpable = query(libc::PR_GET_DUMPABLE);
    // The program's signal handlers must not run in the child.
    let mask = (SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)).ok()?;
    // A setting above 1 could not be put back, so then the child gets a copy after all.
    let status = start_child(calls, dumpable <= 1).map(collect);
    if dumpable == 1 {
        let _ = set_dumpable(true);
    }
    let _ = mask.thread_set_mask();
    status
}

fn query(option: c_int) -> c_int {
    let none = 0 as c_long;
    // SAFETY: the call takes plain integers, and these options only read.
    unsafe { libc::prctl(option, none, none, none, none) }
}

/// Returns once the child has ended. It has no exit signal, so that the program neither hears of
/// it nor collects it.
fn start_child(mut calls: &[c_long], borrows_memory: bool) -> Option<libc::pid_t> {
    let memory = if borrows_memory { libc::CLONE_VM } else { 0 };
    let flags = memory | libc::CLONE_VFORK | libc::CLONE_FILES;
    let mut stack = vec![0u128; STACK_WORDS];
    let top = stack.as_mut_ptr_range().end.cast();
    // SAFETY: the stack is aligned and unused. This thread is suspended until the child has ended,
    // so the stack and `calls` outlive it.
    let child = unsafe { libc::clone(try_calls, top, flags, (&raw mut calls).cast()) };
    (child > 0).then_some(child)
}

extern "C" fn try_calls(calls: *mut c_void) -> c_int {
    // A core dump would be of the whole program, and before Linux 5.16 would kill it too.
    if set_dumpable(false).is_err() {
        return 1;
    }
    let (none, invalid) = (0 as c_long, -1 as c_long);
    // SAFETY: `start_child` passes a pointer to its slice.
    for &call in unsafe { *calls.cast::<&[c_long]>() } {
        // SAFETY: the kernel refuses these arguments, and this process is about to end.
        let outcome = Errno::result(unsafe { libc::syscall(call, none, invalid, none, none) });
        if let Err(Errno::EPERM | Errno::EACCES | Errno::ENOSYS) = outcome {
            return 1;
        }
    }
    0
}

fn collect(child: libc::pid_t) -> c_int {
    let mut status = -1;
    // SAFETY: `status` is a valid place for the result.
    while Errno::result(unsafe { libc::waitpid(child, &mut status, libc::__WCLONE) })
        == Err(Errno::EINTR)
    {}
    status
}
