//! Sets of unknowns that are linked by rows with one open unknown too many.
//!
//! Closing any member peels the whole set. So a set never shrinks, it only vanishes, and a
//! union-find forest without deletions is enough.

use std::collections::BinaryHeap;

#[derive(Clone, Copy)]
struct Node {
    parent: u32,
    /// For a root, the number of terms that peeling its set removes from the system.
    weight: u32,
}

#[derive(Default)]
pub(super) struct Components {
    nodes: Vec<Node>,
    /// Weight and a member, of every set there has been. A set's older entries are lighter, so
    /// they come up only after it is closed.
    heaviest: BinaryHeap<u64>,
}

impl Components {
    pub(super) fn reset(&mut self, weights: impl Iterator<Item = u32>) {
        self.nodes.clear();
        self.nodes.extend(weights.enumerate().map(|(i, weight)| Node { parent: i as u32, weight }));
        self.heaviest.clear();
    }

    #[inline]
    fn root(&mut self, mut member: u32) -> usize {
        loop {
            let parent = self.nodes[member as usize].parent;
            let grandparent = self.nodes[parent as usize].parent;
            if parent == grandparent {
                return parent as usize;
            }
            self.nodes[member as usize].parent = grandparent;
            member = grandparent;
        }
    }

    #[inline]
    pub(super) fn join(&mut self, a: u32, b: u32) {
        let a = self.root(a);
        let b = self.root(b);
        if a != b {
            let (heavy, light) =
                if self.nodes[a].weight >= self.nodes[b].weight { (a, b) } else { (b, a) };
            self.nodes[light].parent = heavy as u32;
            self.nodes[heavy].weight += self.nodes[light].weight;
            self.heaviest.push(u64::from(self.nodes[heavy].weight) << 32 | heavy as u64);
        }
    }

    /// A member of the heaviest set that is still open.
    pub(super) fn pop_heaviest(&mut self, open: &[bool]) -> Option<u32> {
        let is_open = |entry: &u64| open[*entry as u32 as usize];
        // One sweep is cheaper than popping the many entries that a long run of peeling outdates.
        for _ in 0..4 + self.heaviest.len() / 32 {
            let entry = self.heaviest.pop()?;
            if is_open(&entry) {
                return Some(entry as u32);
            }
        }
        self.heaviest.retain(is_open);
        self.heaviest.pop().map(|entry| entry as u32)
    }
}
