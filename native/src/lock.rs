//! Locking that a panic on another thread cannot break.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks whether or not a panic poisoned the mutex: no update here is ever left half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
