//! What `tuneThread()` changes about a thread.

pub mod direct_wake;
pub mod scheduling;
pub mod seccomp;
