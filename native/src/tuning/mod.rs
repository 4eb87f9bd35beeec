//! What `tuneThread()`, or a fast ticker, changes about a thread.

pub mod direct_wake;
pub mod reminders;
pub mod scheduling;
pub mod seccomp;
pub mod slice;
