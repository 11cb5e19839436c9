//! A thread-safe cache that drops its least recently used entries to stay within a byte limit.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

/// What an entry costs beyond its value, so that many tiny ones are bounded too.
const ENTRY_OVERHEAD: usize = 256;

pub(crate) struct Cache<K, V> {
    limit: usize,
    state: Mutex<State<K, V>>,
}

struct State<K, V> {
    entries: HashMap<K, Entry<V>>,
    /// Keys by the time at which they were queued. A hit only updates the entry, and an entry
    /// that reaches the front with a later use is queued again: hits never allocate.
    queue: BTreeMap<u64, K>,
    bytes: usize,
    clock: u64,
}

struct Entry<V> {
    value: V,
    bytes: usize,
    last_used: u64,
}

impl<K: Clone + Eq + Hash, V: Clone> Cache<K, V> {
    pub(crate) fn new(limit: usize) -> Self {
        let state =
            State { entries: HashMap::default(), queue: BTreeMap::new(), bytes: 0, clock: 0 };
        Self { limit, state: Mutex::new(state) }
    }

    fn lock(&self) -> MutexGuard<'_, State<K, V>> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        state.clock += 1;
        state
    }

    pub(crate) fn get(&self, key: &K) -> Option<V> {
        let state = &mut *self.lock();
        let entry = state.entries.get_mut(key)?;
        entry.last_used = state.clock;
        Some(entry.value.clone())
    }

    /// Keeps `value`, unless it is larger than the whole cache or another thread was first.
    pub(crate) fn insert(&self, key: K, value: V, bytes: usize) {
        let bytes = bytes + ENTRY_OVERHEAD;
        let state = &mut *self.lock();
        if bytes > self.limit || state.entries.contains_key(&key) {
            return;
        }
        while state.bytes > self.limit - bytes
            && let Some((queued, oldest)) = state.queue.pop_first()
        {
            let entry = &state.entries[&oldest];
            if entry.last_used > queued {
                state.queue.insert(entry.last_used, oldest);
            } else {
                state.bytes -= entry.bytes;
                state.entries.remove(&oldest);
            }
        }
        state.bytes += bytes;
        state.queue.insert(state.clock, key.clone());
        state.entries.insert(key, Entry { value, bytes, last_used: state.clock });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_entry_goes_first() {
        let cache = Cache::new(3 * (1000 + ENTRY_OVERHEAD));
        for key in 0..3 {
            cache.insert(key, key * 10, 1000);
        }
        assert_eq!(cache.get(&0), Some(0));
        cache.insert(3, 30, 1000);
        assert_eq!([0, 1, 2, 3].map(|key| cache.get(&key)), [Some(0), None, Some(20), Some(30)]);
    }

    #[test]
    fn an_oversized_entry_evicts_nothing() {
        let cache = Cache::new(2000);
        cache.insert(0, 'a', 1000);
        cache.insert(1, 'b', 2000);
        assert_eq!((cache.get(&0), cache.get(&1)), (Some('a'), None));
    }
}
