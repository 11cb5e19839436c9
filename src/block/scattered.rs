//! Checks and lists symbols that lie in the caller's own buffers.

use fecund_kernels::{SymbolList, Symbols};

use super::parts::Parts;
use crate::engine::Mention;
use crate::error::{Error, Result, check_length, check_range};
use crate::schemes::BlockParams;

#[inline]
fn check_source(params: &BlockParams, symbol: &[u8]) -> Result<()> {
    check_length("source symbol", symbol.len().max(params.symbol_size()), params.symbol_size())
}

/// The K source symbols of an encoder, in order.
#[inline]
pub(super) fn list_source<'a: 'b, 'b>(
    params: &BlockParams,
    symbols: impl Iterator<Item = &'a [u8]>,
    list: &'b mut SymbolList,
) -> Result<Symbols<'b>> {
    let k = params.source_symbols();
    let mut parts = Parts::new(params, 0, list);
    let mut count = 0;
    for symbol in symbols.take(k as usize + 1) {
        check_source(params, symbol)?;
        parts.set(count, symbol);
        count += 1;
    }
    check_range("number of source symbols", count, k, k)?;
    Ok(parts.finish())
}

/// The buffers for an encoder's repair symbols from `first_esi` on, and their number.
#[inline]
pub(super) fn list_repair<'a: 'b, 'b>(
    params: &BlockParams,
    first_esi: u32,
    buffers: impl Iterator<Item = &'a mut [u8]>,
    list: &'b mut SymbolList,
) -> Result<(Symbols<'b>, u32)> {
    let size = params.repair_symbol_size();
    let mut parts = Parts::new(params, 0, list);
    let mut count = 0;
    for buffer in buffers {
        check_length("repair buffer", buffer.len().min(size), size)?;
        params.check_repair(first_esi, u64::from(count) + 1)?;
        parts.set_mut(count, &mut buffer[..size]);
        count += 1;
    }
    Ok((parts.finish(), count))
}

/// Sorts a decoder's symbols into the source bank and the repair bank.
pub(super) struct Sorter<'a> {
    params: &'a BlockParams,
    source: Parts<'a>,
    repair: Parts<'a>,
    mentions: &'a mut Vec<Mention>,
    repair_esis: &'a mut Vec<u32>,
}

impl<'a> Sorter<'a> {
    pub(super) fn new(
        params: &'a BlockParams,
        [source, repair]: &'a mut [SymbolList; 2],
        mentions: &'a mut Vec<Mention>,
        repair_esis: &'a mut Vec<u32>,
    ) -> Self {
        mentions.clear();
        mentions.resize(params.source_symbols() as usize, Mention::None);
        repair_esis.clear();
        let source = Parts::new(params, params.source_symbols(), source);
        Self { params, source, repair: Parts::new(params, 0, repair), mentions, repair_esis }
    }

    #[inline]
    pub(super) fn receive(&mut self, esi: u32, symbol: &'a [u8]) -> Result<()> {
        if let Some(mention) = self.mentions.get_mut(esi as usize) {
            check_source(self.params, symbol)?;
            if std::mem::replace(mention, Mention::Received) == Mention::None {
                self.source.set(esi, symbol);
            }
            return Ok(());
        }
        check_length("repair symbol", symbol.len(), self.params.symbol_size_of(esi)?)?;
        super::recovery::check_repair_count(self.params, self.repair_esis.len() + 1)?;
        self.repair.set(self.repair_esis.len() as u32, symbol);
        self.repair_esis.push(esi);
        Ok(())
    }

    /// Comes after all that was received.
    #[inline]
    pub(super) fn want(&mut self, esi: u32, buffer: &'a mut [u8]) -> Result<()> {
        let k = self.params.source_symbols();
        let size = self.params.symbol_size();
        check_range("lost ESI", esi, 0_u8, k - 1)?;
        check_length("symbol buffer", buffer.len().min(size), size)?;
        match std::mem::replace(&mut self.mentions[esi as usize], Mention::Wanted) {
            Mention::None => {}
            Mention::Received => {
                return Err(Error::invalid("lost ESI", format!("{esi} was received")));
            }
            Mention::Wanted => {
                return Err(Error::invalid("lost ESI", format!("{esi} is given twice")));
            }
        }
        self.source.set_mut(esi, &mut buffer[..size]);
        Ok(())
    }

    /// Lists the source ESIs that were not received. Returns the two banks, and the ESIs of the
    /// repair bank.
    pub(super) fn finish(mut self, missing: &mut Vec<u32>) -> ([Symbols<'a>; 2], &'a [u32]) {
        missing.clear();
        for (esi, &mention) in
            (0..).zip(&*self.mentions).filter(|(_, mention)| **mention != Mention::Received)
        {
            missing.push(esi);
            if mention == Mention::None {
                // The plan still works it out, and what it writes there is dropped.
                self.source.set_mut(esi, &mut []);
            }
        }
        ([self.source.finish(), self.repair.finish()], self.repair_esis)
    }
}
