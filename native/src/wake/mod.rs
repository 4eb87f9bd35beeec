//! The path from an expiry in the kernel to running JavaScript.

pub mod handler_bell;
pub mod high_water;
pub mod mailbox;
pub mod reader;
pub mod step_notice;
pub mod timer_signal;
pub mod wait;
