//! An encoder that has every block prepared, and so does without the object's data.

use std::fmt;

use super::blocks::Blocks;
use super::interleave::{Interleaved, Supply};
use super::outgoing::{Origin, Packet};
use super::{Oti, PayloadId};
use crate::error::Result;

/// Makes any source or repair packet of an object on demand, without the object's data.
///
/// This is what a server keeps in its cache. No call waits or solves, and any number of threads
/// may use it at once. With RaptorQ or Raptor it holds the object's size and 20 to a few hundred
/// symbols more for each block, which comes to 1.1 MB for 1 MB in one block of packet-sized
/// symbols. It sums source packets from that as it does repair packets. With another code it holds the data,
/// and for an LDPC code all the repair too.
///
/// It comes from [`ObjectEncoder::take_prepared`](super::ObjectEncoder::take_prepared), or at a
/// relay from [`ObjectDecoder::take_encoder`](super::ObjectDecoder::take_encoder).
///
/// ```
/// use fecund::{Engine, ObjectEncoder, Oti, Scheme};
///
/// let oti = Oti::builder(Scheme::RaptorQ, 1_000_000).build()?;
/// let segment = ObjectEncoder::new(&Engine::new(), &oti, vec![7; 1_000_000])?.take_prepared()?;
/// assert!(segment.memory() < 1_150_000);
/// assert_eq!(*segment.packet((0, 3).into())?.payload(), [7; 1280]);
///
/// let mut burst = vec![0; 16 * oti.max_packet_size()];
/// segment.write_packets((5000..5016).map(|esi| (0, esi)), &mut burst)?;
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct PreparedEncoder {
    blocks: Blocks,
}

impl PreparedEncoder {
    /// All of the blocks must be prepared.
    pub(super) fn new(blocks: Blocks) -> Self {
        Self { blocks }
    }

    /// The object's parameters.
    pub fn oti(&self) -> &Oti {
        &self.blocks.oti
    }

    /// The same packets as those of [`ObjectEncoder::packets`](super::ObjectEncoder::packets).
    pub fn packets(&self) -> impl Iterator<Item = Packet<'_>> {
        let repair = self.blocks.select(0..u32::MAX, true);
        let interleave = |repair| Interleaved::new(&self.blocks, Supply::Prepared, repair);
        interleave(None).chain(interleave(Some(&repair)))
    }

    /// The packet with any ID.
    #[inline]
    pub fn packet(&self, id: PayloadId) -> Result<Packet<'_>> {
        self.blocks.packet(id, |_| {
            Ok(Origin::Prepared(self.blocks.prepared(id.block).expect("all blocks are prepared")))
        })
    }

    /// Writes the packets with these IDs back to back, as [`Packet::write_all`] does.
    pub fn write_packets(
        &self,
        ids: impl IntoIterator<Item = impl Into<PayloadId>>,
        output: &mut [u8],
    ) -> Result<usize> {
        Packet::try_write_all(ids.into_iter().map(|id| self.packet(id.into())), output)
    }

    /// The bytes that dropping it would free. They grow by the code's matrix if it comes to be the
    /// last that holds that, after the [engine's cache](crate::Engine::cache_stats) has dropped it.
    pub fn memory(&self) -> u64 {
        self.blocks.memory()
    }
}

impl fmt::Debug for PreparedEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PreparedEncoder")
            .field("oti", &self.blocks.oti)
            .field("blocks", &self.blocks.numbers)
            .finish_non_exhaustive()
    }
}
