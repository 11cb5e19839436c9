//! A map that forgets the keys which were written longest ago.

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

    pub(super) fn get(&self, key: &K) -> Option<V> {
        self.young.get(key).or_else(|| self.old.get(key)).copied()
    }

    pub(super) fn insert(&mut self, key: K, value: V) {
        if self.young.len() >= self.least && !self.young.contains_key(&key) {
            self.old = std::mem::take(&mut self.young);
        }
        self.young.insert(key, value);
    }
}
