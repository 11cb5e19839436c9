//! The coders of one block.

use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code};

use crate::exchange::{Buffer, Result, export, intake_number, whole};

fn params(code: &Buffer, source: f64, repair: f64, size: f64) -> Result<BlockParams> {
    let source = whole(source, "sourceSymbols")?;
    let repair = whole(repair, "repairSymbols")?;
    Ok(BlockParams::new(code.text()?.parse::<Code>()?, source, repair, whole(size, "symbolSize")?)?)
}

export! {
    /// The input is the code. The output is the size of a repair symbol, and then for each layer the
    /// start and the end of its source ESIs and of its repair ESIs.
    fn block_params(state, source, repair, size) {
        let params = params(&state.input, source, repair, size)?;
        let layers = params.layers().iter().flat_map(|layer| [&layer.source, &layer.repair]);
        let ends = layers.flat_map(|esis| [esis.start, esis.end].map(f64::from));
        state.output.put_numbers([params.repair_symbol_size() as f64].into_iter().chain(ends))
    }

    fn block_encoder_new(state, source, repair, size) {
        let params = params(&state.input, source, repair, size)?;
        state.coders.add(BlockEncoder::new(&state.engine, &params)?)
    }

    fn block_encode(state, handle, first_esi, count) {
        let encoder = state.coders.get::<BlockEncoder>(handle)?;
        let count = whole::<u32>(count, "count")?.into();
        let repair = state.output.room_for_each(count, encoder.params().repair_symbol_size())?;
        encoder.encode(state.input.bytes(), whole(first_esi, "firstEsi")?, repair)?;
        Ok(0.0)
    }

    fn block_load(state, handle) {
        state.coders.get::<BlockEncoder>(handle)?.load(state.input.bytes())?;
        Ok(0.0)
    }

    fn block_symbol(state, handle, esi) {
        let encoder = state.coders.get::<BlockEncoder>(handle)?;
        let esi = whole(esi, "esi")?;
        let size = encoder.params().symbol_size_of(esi)?;
        encoder.symbol(esi, state.output.room(size as u64)?)?;
        Ok(0.0)
    }

    fn block_decoder_new(state, source, repair, size) {
        let params = params(&state.input, source, repair, size)?;
        state.coders.add(BlockDecoder::new(&state.engine, &params)?)
    }

    fn block_push(state, handle, esi) {
        let decoder = state.coders.get::<BlockDecoder>(handle)?;
        Ok(intake_number(decoder.push(whole(esi, "esi")?, state.input.bytes())?))
    }

    fn block_store(state, handle, esi) {
        let decoder = state.coders.get::<BlockDecoder>(handle)?;
        Ok(intake_number(decoder.store(whole(esi, "esi")?, state.input.bytes())?))
    }

    fn block_decode(state, handle) {
        state.output.put(state.coders.get::<BlockDecoder>(handle)?.decode()?)
    }

    fn block_decode_layers(state, handle) {
        state.output.put(state.coders.get::<BlockDecoder>(handle)?.decode_layers()?)
    }

    fn block_set_checking(state, handle, checking) {
        state.coders.get::<BlockDecoder>(handle)?.set_checking(checking != 0.0)?;
        Ok(0.0)
    }

    fn block_check(state, handle) {
        Ok(state.coders.get::<BlockDecoder>(handle)?.check()? as f64)
    }

    fn block_correct(state, handle) {
        state.output.put(state.coders.get::<BlockDecoder>(handle)?.correct()?)
    }

    fn block_bad_symbols(state, handle) {
        let esis = state.coders.get::<BlockDecoder>(handle)?.bad_symbols();
        state.output.put_numbers(esis.into_iter().map(f64::from))
    }

    /// The output is empty unless the symbol is at hand.
    fn block_source_symbol(state, handle, esi) {
        let symbol = state.coders.get::<BlockDecoder>(handle)?.source_symbol(whole(esi, "esi")?);
        state.output.put(symbol.unwrap_or_default())
    }

    fn block_missing(state, handle) {
        state.output.put_numbers(state.coders.get::<BlockDecoder>(handle)?.missing().map(f64::from))
    }

    fn block_lacking(state, handle) {
        Ok(state.coders.get::<BlockDecoder>(handle)?.lacking().into())
    }

    fn block_is_complete(state, handle) {
        Ok(state.coders.get::<BlockDecoder>(handle)?.is_complete().into())
    }

    fn block_reset(state, handle) {
        state.coders.get::<BlockDecoder>(handle)?.reset();
        Ok(0.0)
    }
}
