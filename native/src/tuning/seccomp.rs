//! Finding out whether a seccomp filter would kill the process for a system call.
//!
//! A filter cannot be read, and its kill cannot be caught. So a child process, which inherits the
//! filter, makes the call first.

use libc::c_long;
use nix::errno::Errno;

/// Whether these calls return, with success or not. Each must be harmless when all of its
/// arguments are zero. If that cannot be found out, the answer is no.
pub fn survives(calls: &[c_long]) -> bool {
    // SAFETY: the call takes plain integers.
    if unsafe { libc::prctl(libc::PR_GET_SECCOMP, 0, 0, 0, 0) } == 0 {
        return true;
    }
    // The child has no exit signal, so that the program neither hears of it nor collects it. It
    // shares the descriptor table, so that it keeps nothing open that the program closes.
    let (flags, none) = (c_long::from(libc::CLONE_FILES), 0 as c_long);
    // SAFETY: as after fork, the child has its own copy of memory, and makes only system calls.
    match unsafe { libc::syscall(libc::SYS_clone, flags, none, none, none, none) } {
        ..0 => false,
        0 => try_and_exit(calls),
        child => exits_cleanly(child as libc::pid_t),
    }
}

fn try_and_exit(calls: &[c_long]) -> ! {
    let none = 0 as c_long;
    // The program's handlers must not run here, and a kill must leave no core dump.
    let _ = nix::sys::signal::SigSet::all().thread_block();
    let _ = nix::sys::prctl::set_dumpable(false);
    for &call in calls {
        // SAFETY: the kernel refuses the null pointers, and this process is about to end.
        unsafe { libc::syscall(call, none, none, none, none) };
    }
    // SAFETY: it runs none of the program's exit handlers.
    unsafe { libc::_exit(0) }
}

fn exits_cleanly(child: libc::pid_t) -> bool {
    let mut status = -1;
    // SAFETY: `status` is a valid place for the result.
    while Errno::result(unsafe { libc::waitpid(child, &mut status, libc::__WCLONE) })
        == Err(Errno::EINTR)
    {}
    status == 0
}
