//! An object's parameters. The caller keeps them in their stored form, which needs no freeing.

use fecund::{Code, Oti, Repair};

use crate::exchange::{export, whole};

export! {
    /// The input is the code. `kind` says what `amount` is: 0 nothing, 1 a count of symbols, 2 a
    /// ratio, 3 an expected loss.
    fn oti_new(state, length, has_symbol_size, symbol_size, has_block_symbols, block_symbols, kind, amount, has_burst, burst, has_rate, rate) {
        let code: Code = state.input.text()?.parse()?;
        let mut choices = Oti::builder(code, whole(length, "length")?);
        if has_symbol_size == 1.0 {
            choices = choices.symbol_size(whole(symbol_size, "symbolSize")?);
        }
        if has_block_symbols == 1.0 {
            choices = choices.block_symbols(whole(block_symbols, "blockSymbols")?);
        }
        if has_burst == 1.0 {
            choices = choices.mean_burst(burst);
        }
        if has_rate == 1.0 {
            choices = choices.failure_rate(rate);
        }
        let choices = match kind as u8 {
            1 => choices.repair(Repair::Symbols(whole(amount, "repairSymbols")?)),
            2 => choices.repair(Repair::Ratio(amount)),
            3 => choices.repair(Repair::ExpectedLoss(amount)),
            _ => choices,
        };
        state.output.put(&choices.build()?.to_bytes())
    }

    /// The input is a scheme's name of `name_len` bytes, and then the OTI in its standard form.
    fn oti_from_standard(state, name_len) {
        let (name, bytes) = state.input.bytes().split_at(name_len as usize);
        let oti = Oti::from_standard_bytes(String::from_utf8_lossy(name).parse()?, bytes)?;
        state.output.put(&oti.to_bytes())
    }

    fn oti_to_standard(state) {
        state.output.put(&Oti::from_bytes(state.input.bytes())?.to_standard_bytes()?)
    }

    fn oti_code(state) {
        state.output.put(Oti::from_bytes(state.input.bytes())?.code().to_string().as_bytes())
    }

    fn oti_sizes(state) {
        let oti = Oti::from_bytes(state.input.bytes())?;
        let symbol = oti.symbol_size() as f64;
        let packet = oti.max_packet_size() as f64;
        let blocks = oti.blocks().into();
        let repair = oti.repair_packets().into();
        state.output.put_numbers([oti.length() as f64, symbol, blocks, packet, repair])
    }

    fn oti_block(state, block) {
        let oti = Oti::from_bytes(state.input.bytes())?;
        let block = whole(block, "block")?;
        let params = oti.block(block)?;
        let range = oti.block_range(block);
        let source = params.source_symbols().into();
        let repair = params.repair_symbols().into();
        state.output.put_numbers([range.start as f64, range.end as f64, source, repair])
    }

    /// The input is the OTI's `oti_len` bytes, and then a packet.
    fn oti_payload_id(state, oti_len) {
        let (oti, packet) = state.input.bytes().split_at(oti_len as usize);
        let id = Oti::from_bytes(oti)?.payload_id(packet)?;
        state.output.put_numbers([id.block.into(), id.esi.into()])
    }
}
