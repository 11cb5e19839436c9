//! FEC Encoding ID 129 with FEC Instance ID 0 (RFC 5445 section 5, RFC 5510 section 7). It is the
//! Reed-Solomon code of Encoding ID 5, with wider fields.

use super::lct::number;
use crate::error::{Error, Result, check_length, check_range};
use crate::object::Oti;
use crate::schemes::Scheme;
use crate::schemes::objects::Attributes;
use crate::schemes::objects::attributes::ENCODING_ID;

pub(super) const SMALL_BLOCK: u8 = 129;

const REED_SOLOMON: u8 = 5;

fn check_instance(instance: u64) -> Result<()> {
    check_range("FEC Instance ID of FEC Encoding ID 129", instance, 0_u8, 0_u8)
}

pub(super) fn from_fti(fti: &[u8]) -> Result<Oti> {
    check_length("EXT_FTI", fti.len(), 14)?;
    check_instance(number(&fti[6..8]) as u64)?;
    check_range("source symbols in a block (B)", number(&fti[10..12]) as u64, 1_u8, u8::MAX)?;
    check_range("max_n", number(&fti[12..]) as u64, 1_u8, u8::MAX)?;
    let narrow = [&fti[..6], &fti[8..10], &[fti[11], fti[13]]].concat();
    Oti::from_standard_bytes(Scheme::RsVandermonde, &narrow)
}

pub(super) fn from_attributes(attributes: &Attributes<'_, '_>) -> Result<Oti> {
    check_instance(attributes.number("FEC-OTI-FEC-Instance-ID").unwrap_or(0))?;
    let id = REED_SOLOMON.to_string();
    Oti::from_fdt_attributes(
        |name| if name == ENCODING_ID { Some(&id[..]) } else { attributes.0(name) },
    )
}

/// The same packet with the payload ID of Encoding ID 5.
pub(super) fn narrow_packet(oti: &Oti, packet: &[u8]) -> Result<Vec<u8>> {
    let too_short =
        Error::Length { field: "packet", actual: packet.len(), expected: 8 + oti.symbol_size() };
    let (id, symbol) = packet.split_first_chunk::<8>().ok_or(too_short)?;
    // The RFC lets a sender size its blocks freely, which only the payload IDs would tell.
    let k = oti.block(number(&id[..4]) as u32)?.source_symbols();
    check_range("source block length", number(&id[4..6]) as u64, k, k)?;
    check_range("ESI", number(&id[6..]) as u64, 0_u8, u8::MAX)?;
    Ok([&id[1..4], &id[7..], symbol].concat())
}
