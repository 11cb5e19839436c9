//! A queue of packets that reuses their memory.

use std::collections::VecDeque;

/// The bytes that a list takes on the heap, without what its items hold.
pub(super) fn heap_size<T>(list: &Vec<T>) -> usize {
    list.capacity() * size_of::<T>()
}

/// Each packet comes with a note.
pub(super) struct PacketQueue<N> {
    packets: VecDeque<(N, Vec<u8>)>,
    spare: Vec<Vec<u8>>,
}

impl<N> PacketQueue<N> {
    pub(super) fn new() -> Self {
        Self { packets: VecDeque::new(), spare: Vec::new() }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.packets.len()
    }

    /// The bytes that it holds on the heap.
    pub(super) fn memory(&self) -> usize {
        let packets = self.packets.iter().map(|(_, packet)| packet).chain(&self.spare);
        self.packets.capacity() * size_of::<(N, Vec<u8>)>()
            + heap_size(&self.spare)
            + packets.map(heap_size).sum::<usize>()
    }

    /// Adds the packet that `parts` make up.
    pub(super) fn push(&mut self, note: N, parts: &[&[u8]]) {
        let mut packet = self.spare.pop().unwrap_or_default();
        packet.clear();
        for part in parts {
            packet.extend_from_slice(part);
        }
        self.packets.push_back((note, packet));
    }

    #[inline]
    pub(super) fn front(&self) -> Option<(&N, &[u8])> {
        self.packets.front().map(|(note, packet)| (note, &packet[..]))
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = (&N, &[u8])> + Clone {
        self.packets.iter().map(|(note, packet)| (note, &packet[..]))
    }

    pub(super) fn notes_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut N> {
        self.packets.iter_mut().map(|(note, _)| note)
    }

    /// Takes the first packet out. Its memory is reused if it is [given back](Self::recycle).
    pub(super) fn take(&mut self) -> Option<(N, Vec<u8>)> {
        self.packets.pop_front()
    }

    pub(super) fn recycle(&mut self, packet: Vec<u8>) {
        self.spare.push(packet);
    }

    /// Gives `send` the packets from the front for as long as `is_due` holds.
    pub(super) fn send_while(
        &mut self,
        mut is_due: impl FnMut(&N) -> bool,
        send: &mut impl FnMut(&[u8]),
    ) {
        while self.front().is_some_and(|(note, _)| is_due(note))
            && let Some((_, packet)) = self.take()
        {
            send(&packet);
            self.recycle(packet);
        }
    }
}
