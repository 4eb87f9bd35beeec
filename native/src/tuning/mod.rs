//! What `tuneThread()` changes about a thread.

pub mod nudger;
pub mod scheduling;
