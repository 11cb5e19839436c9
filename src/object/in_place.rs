//! Collects an object's packets in the caller's own memory.

use std::fmt;

use super::decoder::{Keeping, object_in};
use super::layout::Layout;
use super::{BlockStatus, ObjectDecoder, Oti};
use crate::block::Intake;
use crate::engine::Engine;
use crate::error::Result;

/// Like an [`ObjectDecoder`], but it builds the object in the caller's buffer. A source payload is
/// copied once, to its final place, and lost ones are rebuilt in theirs.
///
/// `B` is the buffer, borrowed or owned, such as a slot of a cache or a mapped file. The decoder
/// itself holds only repair symbols. An object with sub-blocks is the exception: each of its blocks
/// is collected apart, and copied when it is complete.
///
/// ```
/// use fecund::{Engine, InPlaceDecoder, Oti, Scheme};
///
/// let (data, mut slot) = (vec![7; 100_000], vec![0; 1 << 20]);
/// let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64).build()?;
/// let mut decoder = InPlaceDecoder::new(&Engine::new(), &oti, &mut slot)?;
/// for packet in &fecund::encode(&oti, &data)?[5..] {
///     decoder.push(packet)?;
/// }
/// decoder.decode()?;
/// assert_eq!(slot[..data.len()], data);
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct InPlaceDecoder<B> {
    decoder: ObjectDecoder,
    /// Its length is checked at each use, since the caller's type could give another slice each time.
    buffer: B,
}

impl<B: AsMut<[u8]>> InPlaceDecoder<B> {
    /// A decoder that builds this object at the start of `buffer`. The rest of a longer buffer is
    /// left as it is, and what the buffer holds does not matter.
    pub fn new(engine: &Engine, oti: &Oti, mut buffer: B) -> Result<Self> {
        object_in(buffer.as_mut(), oti)?;
        let mut decoder = ObjectDecoder::new(engine, oti)?;
        if oti.kinds().all(|(params, _)| Layout::new(params).is_plain()) {
            decoder.keeping = Keeping::Nothing;
        }
        Ok(Self { decoder, buffer })
    }

    /// As [`ObjectDecoder::push`]. After [`Intake::Complete`] the bytes of the packet's block are
    /// final, and [`Oti::block_range`] says where they are.
    pub fn push(&mut self, packet: &[u8]) -> Result<Intake> {
        self.take(packet, true)
    }

    /// As [`ObjectDecoder::store`].
    pub fn store(&mut self, packet: &[u8]) -> Result<Intake> {
        self.take(packet, false)
    }

    #[inline]
    fn take(&mut self, packet: &[u8], eager: bool) -> Result<Intake> {
        let Self { decoder, buffer } = self;
        let object = object_in(buffer.as_mut(), decoder.oti())?;
        if decoder.keeping == Keeping::Nothing {
            return decoder.take(packet, eager, Some(object));
        }
        let intake = decoder.take(packet, eager, None)?;
        if intake == Intake::Complete {
            copy_out(decoder, decoder.oti().payload_id(packet)?.block, object);
        }
        Ok(intake)
    }

    /// As [`ObjectDecoder::decode`]. If it succeeds, the buffer holds the whole object.
    pub fn decode(&mut self) -> Result<()> {
        let Self { decoder, buffer } = self;
        let object = object_in(buffer.as_mut(), decoder.oti())?;
        if decoder.keeping == Keeping::Nothing {
            return decoder.decode_in(Some(object));
        }
        let outcome = decoder.decode();
        let decoded: Vec<_> = decoder.decoded_blocks().map(|(block, _)| block).collect();
        for block in decoded {
            copy_out(decoder, block, object);
        }
        outcome
    }
}

/// Moves a block that was collected apart to its place.
fn copy_out(decoder: &mut ObjectDecoder, block: u32, object: &mut [u8]) {
    if let Some(bytes) = decoder.take_buffer(block) {
        object[decoder.oti().block_span(block)].copy_from_slice(&bytes);
    }
}

impl<B> InPlaceDecoder<B> {
    /// The object's parameters.
    pub fn oti(&self) -> &Oti {
        self.decoder.oti()
    }

    /// Whether the buffer holds the whole object.
    pub fn is_complete(&self) -> bool {
        self.decoder.is_complete()
    }

    /// As [`ObjectDecoder::status`].
    pub fn status(&self) -> Vec<BlockStatus> {
        self.decoder.status()
    }

    /// As [`ObjectDecoder::missing`].
    pub fn missing(&self, block: u32) -> Result<Vec<u32>> {
        self.decoder.missing(block)
    }

    /// The buffer. Only the bytes of complete blocks are sure to be the object's.
    pub fn buffer(&self) -> &B {
        &self.buffer
    }

    /// Gives the buffer back, whether or not the object [is complete](Self::is_complete).
    pub fn into_buffer(self) -> B {
        self.buffer
    }
}

impl<B> fmt::Debug for InPlaceDecoder<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InPlaceDecoder").field("decoder", &self.decoder).finish_non_exhaustive()
    }
}
