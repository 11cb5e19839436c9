//! A map that forgets the keys which have gone unused for longest.

use std::hash::Hash;

use foldhash::HashMap;

pub(super) struct Recent<K, V> {
    /// It keeps at least this many keys, and at most twice as many.
    least: usize,
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K: Eq + Hash, V: Copy> Recent<K, V> {
    pub(super) fn new(least: usize) -> Self {
        Self { least, young: HashMap::default(), old: HashMap::default() }
    }

    pub(super) fn get(&mut self, key: K) -> Option<V> {
        self.young
            .get(&key)
            .copied()
            .or_else(|| self.old.remove(&key).inspect(|&value| self.insert(key, value)))
    }

    pub(super) fn insert(&mut self, key: K, value: V) {
        if self.young.len() >= self.least {
            self.old = std::mem::take(&mut self.young);
        }
        self.young.insert(key, value);
    }
}
