//! The objects that are under way. Several sessions may feed one.

use std::collections::BTreeMap;
use std::io::{Read, Seek, Write};

use super::object::Object;
use super::session::{Key, Origin};

pub(super) struct Objects<F> {
    /// Each under a number of its own.
    open: BTreeMap<u64, Object<F>>,
    numbers: BTreeMap<Key, u64>,
    opened: u64,
    memory: u64,
}

impl<F> Objects<F> {
    pub(super) fn new() -> Self {
        Self { open: BTreeMap::new(), numbers: BTreeMap::new(), opened: 0, memory: 0 }
    }

    pub(super) fn memory(&self) -> u64 {
        self.memory
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Object<F>> {
        self.open.values()
    }

    pub(super) fn keys_of(&self, origin: Origin) -> impl Iterator<Item = Key> {
        self.numbers.range((origin, 0)..=(origin, u128::MAX)).map(|(&key, _)| key)
    }

    pub(super) fn get(&self, key: Key) -> Option<&Object<F>> {
        self.open.get(self.numbers.get(&key)?)
    }
}

impl<F: Read + Write + Seek> Objects<F> {
    /// `key` must have no object yet.
    pub(super) fn insert(&mut self, key: Key, mut object: Object<F>) {
        object.keys.push(key);
        self.opened += 1;
        self.memory += object.memory();
        self.numbers.insert(key, self.opened);
        self.open.insert(self.opened, object);
    }

    pub(super) fn change<R>(
        &mut self,
        key: Key,
        change: impl FnOnce(&mut Object<F>) -> R,
    ) -> Option<R> {
        let object = self.open.get_mut(self.numbers.get(&key)?)?;
        self.memory -= object.memory();
        let result = change(object);
        self.memory += object.memory();
        Some(result)
    }

    /// Has `key` feed the object of `twin` in place of its own.
    pub(super) fn join(&mut self, key: Key, twin: Key) {
        self.leave(key);
        self.change(twin, |object| object.keys.push(key));
        self.numbers.extend(self.numbers.get(&twin).map(|&number| (key, number)));
    }

    /// Parts `key` from its object, which is dropped unless others still feed it.
    pub(super) fn leave(&mut self, key: Key) {
        if self.get(key).is_some_and(|object| object.keys.len() == 1) {
            self.remove(key);
        } else {
            self.change(key, |object| object.keys.retain(|&other| other != key));
            self.numbers.remove(&key);
        }
    }

    /// Takes the object of `key` from all that feed it.
    pub(super) fn remove(&mut self, key: Key) -> Option<Object<F>> {
        let object = self.open.remove(self.numbers.get(&key)?)?;
        object.keys.iter().for_each(|key| _ = self.numbers.remove(key));
        self.memory -= object.memory();
        Some(object)
    }
}
