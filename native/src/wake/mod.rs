//! The path from an expiry in the kernel to running JavaScript.

pub mod doorbell;
pub mod handler_post;
pub mod high_water;
pub mod lead;
pub mod mailbox;
pub mod node_api;
pub mod patrol;
pub mod reader;
pub mod retries;
pub mod routes;
pub mod step_notice;
pub mod timer_signal;
pub mod wait;
