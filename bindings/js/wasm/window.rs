//! The coders of sliding windows.
//!
//! A format crosses as three numbers, and a decoder's events as a list. Each event has four words of
//! four bytes, lowest first: its kind, the ESI and the symbols of its span, and the length of the
//! bytes that follow. The kind is 0 for a loss, and for a datagram 1 if it arrived or 2 if it was
//! rebuilt, plus 256 times its flow ID.

use fecund::window::{Arrival, Decoder, Encoder, Event, Field, Format, Reception, Span};

use crate::exchange::{Buffer, Result, State, export, whole};

fn field(encoding_id: f64) -> Result<Field> {
    Ok(Field::from_encoding_id(whole(encoding_id, "encodingId")?)?)
}

fn format(symbol_size: f64, encoding_id: f64, ratio: f64) -> Result<Format> {
    let mut format = Format::new(whole(symbol_size, "symbolSize")?);
    format.field = field(encoding_id)?;
    format.window_size_ratio = whole(ratio, "windowSizeRatio")?;
    Ok(format)
}

fn put_format(output: &mut Buffer, format: Format) -> Result {
    output.put_numbers([format.symbol_size as f64, format.window_size_ratio.into()])
}

fn put_span(output: &mut Buffer, span: Span) -> Result {
    output.put_numbers([span.esi.into(), span.symbols.into()])
}

fn first_esi(is_known: f64, esi: f64) -> Result<Option<u32>> {
    (is_known == 1.0).then(|| whole(esi, "firstEsi")).transpose()
}

/// The index of its name in `src/window-decoder.ts`.
fn arrival_number(arrival: Arrival) -> f64 {
    match arrival {
        Arrival::Redundant => 1.0,
        Arrival::Late => 2.0,
        Arrival::Far => 3.0,
        Arrival::Conflict => 4.0,
        Arrival::NewInConflict => 5.0,
        _ => 0.0,
    }
}

type Report<'a> = &'a mut dyn FnMut(Event<'_>);

/// Calls a decoder with the input, and lists its events for `window_events`.
fn with_events(
    state: &mut State,
    handle: f64,
    call: &dyn Fn(&mut Decoder, &[u8], Report<'_>) -> Result,
) -> Result {
    let State { coders, input, events, .. } = state;
    call(coders.get(handle)?, input.bytes(), &mut |event| {
        let (kind, span, bytes) = match event {
            Event::Datagram(own) => {
                (1 + u32::from(own.is_recovered) + 256 * u32::from(own.flow), own.span, own.bytes)
            }
            Event::Lost(span) => (0, span, &[][..]),
            _ => return,
        };
        let words = [kind, span.esi, span.symbols, bytes.len() as u32];
        events.extend_from_slice(words.map(u32::to_le_bytes).as_flattened());
        events.extend_from_slice(bytes);
    })
}

export! {
    fn window_symbols_for(_state, symbol_size, length) {
        let format = Format::new(whole(symbol_size, "symbolSize")?);
        Ok(format.symbols_for(whole(length, "length")?) as f64)
    }

    fn window_to_fssi(state, symbol_size, encoding_id, ratio) {
        state.output.put(format(symbol_size, encoding_id, ratio)?.to_fssi()?.as_bytes())
    }

    fn window_to_fssi_bytes(state, symbol_size, encoding_id, ratio) {
        state.output.put(&format(symbol_size, encoding_id, ratio)?.to_fssi_bytes()?)
    }

    fn window_from_fssi(state, encoding_id) {
        put_format(&mut state.output, Format::from_fssi(field(encoding_id)?, state.input.text()?)?)
    }

    fn window_from_fssi_bytes(state, encoding_id) {
        let format = Format::from_fssi_bytes(field(encoding_id)?, state.input.bytes())?;
        put_format(&mut state.output, format)
    }

    fn window_encoder_new(state, symbol_size, encoding_id, ratio, max_window) {
        let format = format(symbol_size, encoding_id, ratio)?;
        state.coders.add(Encoder::new(&state.engine, format, whole(max_window, "maxWindow")?)?)
    }

    fn window_restart(state, handle, esi, key) {
        state.coders.get::<Encoder>(handle)?.restart(whole(esi, "esi")?, whole(key, "key")?);
        Ok(0.0)
    }

    fn window_set_max_window(state, handle, symbols) {
        state.coders.get::<Encoder>(handle)?.set_max_window(whole(symbols, "symbols")?)?;
        Ok(0.0)
    }

    fn window_set_density(state, handle, threshold) {
        state.coders.get::<Encoder>(handle)?.set_density(whole(threshold, "threshold")?)?;
        Ok(0.0)
    }

    fn window_set_symbols_per_packet(state, handle, symbols) {
        state.coders.get::<Encoder>(handle)?.set_symbols_per_packet(whole(symbols, "symbols")?)?;
        Ok(0.0)
    }

    fn window_window(state, handle) {
        put_span(&mut state.output, state.coders.get::<Encoder>(handle)?.window())
    }

    fn window_encoder_memory(state, handle) {
        Ok(state.coders.get::<Encoder>(handle)?.memory() as f64)
    }

    fn window_push(state, handle, flow) {
        let encoder = state.coders.get::<Encoder>(handle)?;
        state.output.put(encoder.push(whole(flow, "flow")?, state.input.bytes())?)
    }

    fn window_drop_before(state, handle, esi) {
        state.coders.get::<Encoder>(handle)?.drop_before(whole(esi, "esi")?)?;
        Ok(0.0)
    }

    /// Returns the count of the packets, which have one size and lie back to back in the output.
    fn window_repair(state, handle, count) {
        let count: u32 = whole(count, "packets")?;
        Buffer::check_pieces(count.into(), 0)?;
        let packets = state.coders.get::<Encoder>(handle)?.repair(count as usize)?;
        let mut packets = packets.peekable();
        let count = packets.len();
        let size = packets.peek().map_or(1, |packet| packet.len());
        let places = state.output.room_for_each(count as u64, size)?.chunks_exact_mut(size);
        places.zip(packets).for_each(|(place, packet)| place.copy_from_slice(packet));
        Ok(count as f64)
    }

    /// The output is the default of each number of a `Reception`, as `window_decoder_new` takes them.
    fn window_reception(state) {
        let own = Reception::default();
        state.output.put_numbers([
            own.max_window as f64,
            own.max_datagram_size as f64,
            own.patience as f64,
            own.max_gap.into(),
            own.first_esi.unwrap_or(0).into(),
            own.verifies_repair.into(),
        ])
    }

    fn window_decoder_new(state, symbol_size, encoding_id, ratio, max_window, max_datagram_size, patience, max_gap, has_esi, esi, verifies) {
        let mut reception = Reception::default();
        reception.max_window = whole(max_window, "maxWindow")?;
        reception.max_datagram_size = whole(max_datagram_size, "maxDatagramSize")?;
        reception.patience = whole(patience, "patience")?;
        reception.max_gap = whole(max_gap, "maxGap")?;
        reception.first_esi = first_esi(has_esi, esi)?;
        reception.verifies_repair = verifies == 1.0;
        let format = format(symbol_size, encoding_id, ratio)?;
        state.coders.add(Decoder::new(&state.engine, format, reception)?)
    }

    fn window_push_source(state, handle, flow) {
        let flow = whole(flow, "flow")?;
        with_events(state, handle, &|decoder, packet, report| {
            Ok(arrival_number(decoder.push_source(flow, packet, report)?))
        })
    }

    fn window_push_repair(state, handle) {
        with_events(state, handle, &|decoder, packet, report| {
            Ok(arrival_number(decoder.push_repair(packet, report)?))
        })
    }

    fn window_flush(state, handle) {
        with_events(state, handle, &|decoder, _, report| {
            decoder.flush(report);
            Ok(0.0)
        })
    }

    fn window_reset(state, handle, has_esi, esi) {
        let first_esi = first_esi(has_esi, esi)?;
        with_events(state, handle, &|decoder, _, report| {
            decoder.reset(first_esi, report);
            Ok(0.0)
        })
    }

    fn window_events(state) {
        state.output.put(&std::mem::take(&mut state.events))
    }

    /// The output is empty before the first packet.
    fn window_unsettled(state, handle) {
        let span = state.coders.get::<Decoder>(handle)?.unsettled();
        span.map_or(Ok(0.0), |span| put_span(&mut state.output, span))
    }

    fn window_lacking(state, handle) {
        Ok(state.coders.get::<Decoder>(handle)?.lacking().into())
    }

    fn window_counters(state, handle) {
        let own = state.coders.get::<Decoder>(handle)?.counters();
        let counts = [
            own.received,
            own.recovered,
            own.lost_symbols,
            own.duplicates,
            own.repair,
            own.late,
            own.far,
            own.conflicts,
            own.refused,
        ];
        state.output.put_numbers(counts.map(|count| count as f64))
    }

    fn window_decoder_memory(state, handle) {
        Ok(state.coders.get::<Decoder>(handle)?.memory() as f64)
    }
}
