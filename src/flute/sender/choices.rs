//! Chooses how a file is coded, and how often its FDT entry is repeated.

use crate::error::{Error, Result, check_range};
use crate::flute::Profile;
use crate::flute::coding::Coding;
use crate::flute::no_code::NoCode;
use crate::object::{Oti, OtiBuilder};
use crate::schemes::Setting;
use crate::schemes::objects::Division;

/// What an MTU of 1,500 bytes leaves over IPv6.
pub(super) const USUAL_DATAGRAM: usize = 1452;

/// The LCT header with the run's mark, the type and length of an EXT_FTI, and a payload ID.
const HEADERS: usize = 16 + 8 + 2 + 4;

const USUAL_PAYLOAD_SIZE: usize = 1408;

/// The largest UDP payload over IPv4.
const MAX_DATAGRAM: usize = 65_507;

/// A small file is cut into about this many packets. Each has its headers, and the repair for an
/// expected loss is always a few packets more, so both fewer and more would cost bytes.
const FEWEST_PACKETS: u64 = 8;

/// Without a code, blocks only number the symbols. Some receivers keep a table for each.
const USUAL_NO_CODE_BLOCK: u64 = 64;

/// Sub-blocks stay under this (3GPP TS 26.346 clause 7.2.3), whichever kilobyte is meant there.
const SUB_BLOCK_LIMIT: u64 = 256_000;

/// The most packets between two copies of a file's FDT instance.
const FDT_INTERVAL: u64 = 256;

/// The coding for `length` bytes. Without `has_fec`, only the sizes in `choices` count.
pub(super) fn coding(
    choices: &OtiBuilder,
    length: u64,
    has_fec: bool,
    profile: Profile,
) -> Result<Coding> {
    let standard = choices.code.scheme().facts().objects.standard_oti();
    let headers =
        (HEADERS + standard.map_or(0, |standard| standard.size()).max(14)).next_multiple_of(4);
    let largest = USUAL_PAYLOAD_SIZE.min(USUAL_DATAGRAM - headers);
    let coding = if has_fec {
        // An amount of repair that is given protects the fewest packets best.
        let packets = if choices.expected_loss().is_some() { FEWEST_PACKETS } else { 1 };
        let shrunk = length.div_ceil(packets).clamp(128, largest as u64).next_multiple_of(4);
        let build = |size| {
            let choices = choices.clone().length(length);
            let choices = if choices.has_no_size() { choices.payload_size(size) } else { choices };
            match profile {
                Profile::Rfc6726 => choices.build(),
                Profile::ThreeGpp => with_small_sub_blocks(choices),
            }
        };
        Coding::Fec(build(shrunk as usize).or_else(|_| build(largest))?)
    } else {
        let size =
            choices.symbol_size.or(choices.payload_size).unwrap_or(USUAL_PAYLOAD_SIZE) as u64;
        let block = match choices.division {
            Some(Division::Largest(symbols)) => symbols.into(),
            _ => USUAL_NO_CODE_BLOCK.max(length.div_ceil(size.max(1)).div_ceil(1 << 16)),
        };
        check_range("source symbols in a block (B)", block, 1_u8, 1_u32 << 16)?;
        Coding::None(NoCode::new(length, size, block)?)
    };
    coding.to_fti()?;
    let datagram = headers - 4 + coding.max_packet_size();
    check_range("datagram size", datagram as u64, 0_u8, MAX_DATAGRAM as u64)?;
    Ok(coding)
}

/// Adds as many sub-blocks as keep each under 3GPP's limit, for a scheme that has them.
fn with_small_sub_blocks(mut choices: OtiBuilder) -> Result<Oti> {
    let oti = choices.build()?;
    let setting = |setting| oti.code().get(setting).map(u64::from);
    let (Some(sub_blocks), Ok(largest)) = (setting(Setting::SubBlocks), oti.block(0)) else {
        return Ok(oti);
    };
    let alignment = setting(Setting::Alignment).unwrap_or(1);
    let units = oti.symbol_size() as u64 / alignment;
    let most_units = (SUB_BLOCK_LIMIT - 1) / (u64::from(largest.source_symbols()) * alignment);
    if units.div_ceil(sub_blocks) <= most_units {
        return Ok(oti);
    }
    if choices.code.is_given(Setting::SubBlocks) || most_units == 0 {
        let problem = "would be 256 KB or more, which the 3GPP profile forbids";
        return Err(Error::invalid("a sub-block", problem));
    }
    choices.code =
        oti.code().clone().with(Setting::SubBlocks, units.div_ceil(most_units) as u32)?;
    choices.symbol_size(oti.symbol_size()).blocks(oti.blocks()).build()
}

/// So many that all are lost less than once in ten million, at the loss that the file's own
/// packets are meant for.
pub(super) fn fdt_copies(choices: &OtiBuilder, coding: &Coding) -> u64 {
    let copies_at = |loss: f64| (-16.1 / loss.clamp(0.1, 0.9).ln()).ceil() as u64;
    let block = coding.oti().and_then(|oti| Some((oti.block(0).ok()?, oti.repair_packets())));
    let needed = match (choices.expected_loss(), block) {
        (None, Some((params, repair_packets))) => {
            let k = f64::from(params.source_symbols());
            let p = f64::from(params.repair_symbols());
            // At any loss, the file is no less likely to lose one packet more than it has repair.
            copies_at(p / (k + p)).min(copies_at(0.0).max(u64::from(repair_packets) + 1))
        }
        // One burst can take several copies that follow one another.
        (loss, _) => copies_at(loss.unwrap_or(0.0).max(1.0 - 1.0 / choices.expected_burst())),
    };
    needed.max(coding.packets() / FDT_INTERVAL)
}
