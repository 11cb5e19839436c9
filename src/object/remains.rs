//! What can be had of a block that does not decode.

use super::layout::Layout;
use crate::block::BlockDecoder;

/// Recovers whatever single checks and whole layers give. Returns the stretches of a block of `len`
/// bytes that are then at hand, in order, each with its place.
pub(super) fn remains(decoder: &mut BlockDecoder, len: usize) -> Vec<(usize, &[u8])> {
    // Either may be refused, by the scheme or by a limit. What arrived is there all the same.
    _ = decoder.decode_layers();
    _ = decoder.peel();
    let (decoder, layout) = (&*decoder, Layout::new(decoder.params()));
    let mut pieces: Vec<_> = (0..decoder.params().source_symbols())
        .filter_map(|esi| Some(layout.scatter(esi as usize, decoder.source_symbol(esi)?)))
        .flatten()
        .filter(|&(start, _)| start < len)
        .map(|(start, bytes)| (start, &bytes[..bytes.len().min(len - start)]))
        .collect();
    pieces.sort_unstable_by_key(|&(start, _)| start);
    pieces
}
