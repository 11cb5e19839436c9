//! The coders of whole objects.
//!
//! Packets cross in lists, since one large copy costs less than many calls. A list has each
//! packet's length in four bytes, lowest first, and then the packet.

use fecund::{ObjectDecoder, Oti, Packet};

use crate::exchange::{Buffer, Result, export, intake_number, whole};

/// The data, which follows the OTI in the buffer that they came in.
struct Data {
    bytes: Vec<u8>,
    start: usize,
}

impl AsRef<[u8]> for Data {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

type ObjectEncoder = fecund::ObjectEncoder<Data>;

/// Returns the bytes that the list has, of those in the output.
fn put_list<'a>(
    output: &mut Buffer,
    largest: usize,
    packets: impl Iterator<Item = Packet<'a>>,
) -> Result {
    let count = packets.size_hint().1.unwrap_or(0) as u64;
    let list = output.room_for_each(count, 4 + largest)?;
    let mut end = 0;
    for packet in packets {
        let len = packet.write_to(&mut list[end + 4..])?;
        list[end..end + 4].copy_from_slice(&(len as u32).to_le_bytes());
        end += 4 + len;
    }
    Ok(end as f64)
}

fn packets_of(mut list: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (&len, rest) = list.split_first_chunk()?;
        list = rest;
        list.split_off(..u32::from_le_bytes(len) as usize)
    })
}

export! {
    /// The input is the OTI's `oti_len` bytes, and from `start` on the data.
    fn object_encoder_new(state, oti_len, start) {
        let oti = Oti::from_bytes(&state.input.bytes()[..oti_len as usize])?;
        let data = Data { bytes: state.input.take(), start: start as usize };
        state.coders.add(ObjectEncoder::new(&state.engine, &oti, data)?)
    }

    fn object_packets(state, handle) {
        let encoder = state.coders.get::<ObjectEncoder>(handle)?;
        put_list(&mut state.output, encoder.oti().max_packet_size(), encoder.packets()?)
    }

    fn object_source_packets(state, handle) {
        let encoder = state.coders.get::<ObjectEncoder>(handle)?;
        put_list(&mut state.output, encoder.oti().max_packet_size(), encoder.source_packets())
    }

    fn object_repair_packets(state, handle, start, end) {
        let encoder = state.coders.get::<ObjectEncoder>(handle)?;
        let numbers = whole(start, "start")?..whole(end, "end")?;
        put_list(&mut state.output, encoder.oti().max_packet_size(), encoder.repair_packets(numbers)?)
    }

    fn object_packet(state, handle, block, esi) {
        let id = (whole(block, "block")?, whole(esi, "esi")?).into();
        let packet = state.coders.get::<ObjectEncoder>(handle)?.packet(id)?;
        Ok(packet.write_to(state.output.room(packet.size() as u64)?)? as f64)
    }

    fn object_decoder_new(state) {
        state.coders.add(ObjectDecoder::new(&state.engine, &Oti::from_bytes(state.input.bytes())?)?)
    }

    fn object_push(state, handle) {
        Ok(intake_number(state.coders.get::<ObjectDecoder>(handle)?.push(state.input.bytes())?))
    }

    fn object_store(state, handle) {
        Ok(intake_number(state.coders.get::<ObjectDecoder>(handle)?.store(state.input.bytes())?))
    }

    /// Malformed packets are passed over, like lost ones.
    fn object_store_list(state, handle) {
        let decoder = state.coders.get::<ObjectDecoder>(handle)?;
        decoder.store_all(packets_of(state.input.bytes()))?;
        Ok(0.0)
    }

    fn object_decode(state, handle) {
        state.coders.get::<ObjectDecoder>(handle)?.decode()?;
        Ok(0.0)
    }

    fn object_finish(state, handle) {
        let decoder = state.coders.get::<ObjectDecoder>(handle)?;
        // A length that was only declared must not be allocated.
        decoder.decode()?;
        decoder.finish_into(state.output.room(decoder.oti().length())?)?;
        Ok(0.0)
    }

    fn object_set_checking(state, handle, checking) {
        state.coders.get::<ObjectDecoder>(handle)?.set_checking(checking != 0.0)?;
        Ok(0.0)
    }

    fn object_check(state, handle) {
        Ok(state.coders.get::<ObjectDecoder>(handle)?.check()? as f64)
    }

    fn object_correct(state, handle) {
        state.coders.get::<ObjectDecoder>(handle)?.correct()?;
        Ok(0.0)
    }

    /// The output is the block number and the ESI of each.
    fn object_bad_symbols(state, handle) {
        let ids = state.coders.get::<ObjectDecoder>(handle)?.bad_symbols();
        state.output.put_numbers(ids.iter().flat_map(|id| [id.block, id.esi].map(f64::from)))
    }

    /// The output is empty unless the block is at hand.
    fn object_block(state, handle, block) {
        let bytes = state.coders.get::<ObjectDecoder>(handle)?.block(whole(block, "block")?);
        state.output.put(bytes.unwrap_or_default())
    }

    fn object_release(state, handle, block) {
        state.coders.get::<ObjectDecoder>(handle)?.release(whole(block, "block")?);
        Ok(0.0)
    }

    fn object_missing(state, handle, block) {
        let missing = state.coders.get::<ObjectDecoder>(handle)?.missing(whole(block, "block")?)?;
        state.output.put_numbers(missing.into_iter().map(f64::from))
    }

    fn object_lacking(state, handle) {
        Ok(state.coders.get::<ObjectDecoder>(handle)?.lacking() as f64)
    }

    fn object_is_complete(state, handle) {
        Ok(state.coders.get::<ObjectDecoder>(handle)?.is_complete().into())
    }

    fn object_reset(state, handle) {
        state.coders.get::<ObjectDecoder>(handle)?.reset();
        Ok(0.0)
    }
}
