//! The library's ids, and maps keyed by them, which need no defence against chosen keys.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::{AtomicU32, Ordering};

pub type IdMap<V> = HashMap<u32, V, BuildHasherDefault<IdHasher>>;
pub type IdSet = HashSet<u32, BuildHasherDefault<IdHasher>>;

/// Ids stay small integers in V8. They repeat only after a billion, and never while in use.
const ID_LIMIT: u32 = 1 << 30;

/// Process-wide, so that one thread's handle means nothing on another.
static COUNTER: AtomicU32 = AtomicU32::new(0);

pub fn unused_id<V>(in_use: &IdMap<V>) -> u32 {
    next_unused(&COUNTER, in_use)
}

fn next_unused<V>(counter: &AtomicU32, in_use: &IdMap<V>) -> u32 {
    loop {
        let id = counter.fetch_add(1, Ordering::Relaxed) % ID_LIMIT + 1;
        if !in_use.contains_key(&id) {
            return id;
        }
    }
}

/// 2^64 over the golden ratio, which spreads consecutive ids evenly.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Default)]
pub struct IdHasher(u64);

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u32(byte.into()));
    }

    fn write_u32(&mut self, id: u32) {
        self.0 = (self.0 ^ u64::from(id)).wrapping_mul(SPREAD);
    }

    /// The table takes its index from the low bits, and a product mixes the high ones best.
    fn finish(&self) -> u64 {
        self.0.rotate_left(32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_in_use_are_passed_over_when_the_counter_wraps() {
        let in_use: IdMap<()> = [(ID_LIMIT, ()), (1, ()), (2, ())].into_iter().collect();
        for start in [ID_LIMIT - 1, u32::MAX] {
            assert_eq!(next_unused(&AtomicU32::new(start), &in_use), 3);
        }
    }
}
