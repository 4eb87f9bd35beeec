//! The kernel timers that a connection owns.

pub mod itimer;
pub mod itimer_kind;
pub mod itimer_signal;
pub mod patrolled;
pub mod posix_timer;
pub mod table;
pub mod task;
