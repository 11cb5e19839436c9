//! A thread-safe cache that drops entries which have not been used lately, to stay within a byte
//! limit. A thread that asks for a key again finds it without a lock.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use foldhash::HashMap;

use super::pool::Pool;

/// What an entry costs beyond its value, so that many tiny ones are bounded too.
const ENTRY_OVERHEAD: usize = 256;

/// The most keys that a thread remembers. That is enough for every K' of RaptorQ.
const MOST_SHORTCUTS: usize = 512;

/// What an engine's cache of matrices and plans has done and holds. From [`Engine::cache_stats`].
///
/// A coder looks its block size up when it is made or first decodes, and not for each block.
///
/// [`Engine::cache_stats`]: crate::Engine::cache_stats
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct CacheStats {
    /// The look-ups that found their entry.
    pub hits: u64,
    /// Those that did not. If they keep growing under steady traffic, a larger cache would help.
    pub misses: u64,
    /// The memory that its entries take.
    pub bytes: u64,
}

pub(crate) struct Cache<K, V> {
    limit: usize,
    hits: AtomicU64,
    misses: AtomicU64,
    state: Mutex<State<K, V>>,
    /// They are weak, so that they hold no memory past the limit.
    shortcuts: Pool<HashMap<K, Weak<Entry<V>>>>,
}

struct State<K, V> {
    /// Each with its bytes.
    entries: HashMap<K, (Arc<Entry<V>>, usize)>,
    /// The keys, oldest first. One that was used since it joined gets a second turn.
    queue: VecDeque<K>,
    bytes: usize,
}

struct Entry<V> {
    value: V,
    is_used: AtomicBool,
}

impl<K: Clone + Eq + Hash, V: Clone> Cache<K, V> {
    pub(crate) fn new(limit: usize) -> Self {
        let state = State { entries: HashMap::default(), queue: VecDeque::new(), bytes: 0 };
        let (hits, misses) = Default::default();
        Self { limit, hits, misses, state: Mutex::new(state), shortcuts: Pool::default() }
    }

    pub(crate) fn stats(&self) -> CacheStats {
        let bytes = self.lock().bytes as u64;
        CacheStats { hits: self.hits.load(Relaxed), misses: self.misses.load(Relaxed), bytes }
    }

    fn lock(&self) -> MutexGuard<'_, State<K, V>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn get(&self, key: &K) -> Option<V> {
        let entry = self.shortcuts.with(|shortcuts| {
            shortcuts.get(key).and_then(Weak::upgrade).or_else(|| {
                let entry = self.lock().entries.get(key)?.0.clone();
                if shortcuts.len() >= MOST_SHORTCUTS {
                    shortcuts.clear();
                }
                shortcuts.insert(key.clone(), Arc::downgrade(&entry));
                Some(entry)
            })
        });
        let counter = if entry.is_some() { &self.hits } else { &self.misses };
        counter.fetch_add(1, Relaxed);
        let entry = entry?;
        entry.is_used.store(true, Relaxed);
        Some(entry.value.clone())
    }

    /// Keeps `value`, unless it is larger than the whole cache or another thread was first.
    pub(crate) fn insert(&self, key: K, value: V, bytes: usize) {
        let state = &mut *self.lock();
        let bytes = bytes + ENTRY_OVERHEAD;
        if bytes > self.limit || state.entries.contains_key(&key) {
            return;
        }
        state.shrink_to(self.limit - bytes);
        state.bytes += bytes;
        state.queue.push_back(key.clone());
        state.entries.insert(key, (Arc::new(Entry { value, is_used: false.into() }), bytes));
    }

    /// Counts a value anew, after it has grown.
    pub(crate) fn recount(&self, key: &K, bytes_of: impl FnOnce(&V) -> usize) {
        let state = &mut *self.lock();
        let Some((entry, bytes)) = state.entries.get_mut(key) else { return };
        let grown = bytes_of(&entry.value) + ENTRY_OVERHEAD;
        state.bytes -= std::mem::replace(bytes, grown);
        if grown > self.limit {
            state.entries.remove(key);
            state.queue.retain(|queued| queued != key);
        } else {
            entry.is_used.store(true, Relaxed);
            state.bytes += grown;
            state.shrink_to(self.limit);
        }
    }
}

impl<K: Eq + Hash, V> State<K, V> {
    fn shrink_to(&mut self, limit: usize) {
        // Other threads mark entries as fast as this one clears them, so second turns are counted.
        let mut second_turns = self.queue.len();
        while self.bytes > limit
            && let Some(oldest) = self.queue.pop_front()
        {
            let (entry, bytes) = &self.entries[&oldest];
            if second_turns > 0 && entry.is_used.swap(false, Relaxed) {
                second_turns -= 1;
                self.queue.push_back(oldest);
            } else {
                self.bytes -= bytes;
                self.entries.remove(&oldest);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_unused_entry_goes_first() {
        let cache = Cache::new(3 * (1000 + ENTRY_OVERHEAD));
        for key in 0..3 {
            cache.insert(key, key * 10, 1000);
        }
        assert_eq!(cache.get(&0), Some(0));
        cache.insert(3, 30, 1000);
        assert_eq!([0, 1, 2, 3].map(|key| cache.get(&key)), [Some(0), None, Some(20), Some(30)]);
    }

    #[test]
    fn a_key_is_found_again_while_the_lock_is_held() {
        let cache = Cache::new(2000);
        cache.insert(0, 'a', 1000);
        assert_eq!(cache.get(&0), Some('a'));
        let _held = cache.lock();
        assert_eq!(cache.get(&0), Some('a'));
    }

    #[test]
    fn a_value_that_grows_makes_room_or_goes() {
        let cache = Cache::new(3 * (1000 + ENTRY_OVERHEAD));
        (0..3).for_each(|key| cache.insert(key, key, 1000));
        cache.recount(&0, |_| 2000);
        assert_eq!([0, 1, 2].map(|key| cache.get(&key)), [Some(0), None, Some(2)]);
        cache.recount(&0, |_| 4000);
        assert_eq!([0, 2].map(|key| cache.get(&key)), [None, Some(2)]);
    }

    #[test]
    fn an_oversized_entry_evicts_nothing() {
        let cache = Cache::new(2000);
        cache.insert(0, 'a', 1000);
        cache.insert(1, 'b', 2000);
        assert_eq!((cache.get(&0), cache.get(&1)), (Some('a'), None));
    }
}
