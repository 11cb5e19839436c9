//! Puts FDT instances together.

use std::collections::VecDeque;
use std::io::{Cursor, Read};

use super::Limits;
use super::assembly::Assembly;
use super::session::Origin;
use crate::engine::Engine;
use crate::error::check_limit;
use crate::flute::Error;
use crate::flute::coding::Coding;
use crate::flute::compression::Compression;
use crate::flute::lct::Header;

/// Instances under way at one time. The one that has waited longest makes room.
const MOST_OPEN: usize = 16;

type Instance = Assembly<Cursor<Vec<u8>>>;

#[derive(Default)]
pub(super) struct Tables {
    /// By session and instance ID, the most recently active last.
    open: VecDeque<((Origin, u32), Instance)>,
}

impl Tables {
    /// Returns the XML if the packet completes its instance. A finished instance is not
    /// remembered: a sender that restarts may give the same ID to another.
    pub(super) fn push(
        &mut self,
        engine: &Engine,
        limits: &Limits,
        origin: Origin,
        header: &Header<'_>,
        packet: &[u8],
    ) -> Result<Option<Vec<u8>>, Error> {
        let instance = header.fdt_instance.ok_or_else(|| {
            crate::error::Error::invalid("EXT_FDT", "is missing from a packet with TOI 0")
        })?;
        let key = (origin, instance);
        let compression = Compression::from_number(header.cenc)?;
        let coding = header.fti.map(|fti| Coding::from_fti(header.codepoint, fti)).transpose()?;
        let known = self
            .open
            .iter()
            .position(|(known_key, _)| *known_key == key)
            .and_then(|index| self.open.remove(index));
        let mut assembly = match (known, coding) {
            (Some((_, known)), coding)
                if coding.as_ref().is_none_or(|coding| *coding == known.coding) =>
            {
                known
            }
            (_, Some(coding)) => {
                check_limit("fdt_bytes", coding.length(), limits.fdt_bytes)?;
                let memory = limits.fdt_bytes.saturating_mul(2).saturating_add(1 << 18);
                Assembly::new(engine, coding, memory)?
            }
            (_, None) => {
                return Err(crate::error::Error::invalid(
                    "EXT_FTI",
                    "is missing from an FDT packet",
                )
                .into());
            }
        };
        let create = &mut || Ok(Cursor::default());
        let outcome = assembly.push(packet, create);
        if !assembly.is_complete() {
            if self.open.len() == MOST_OPEN {
                self.open.pop_front();
            }
            self.open.push_back((key, assembly));
            return outcome.map(|()| None);
        }
        let (file, _) = assembly.finish(create)?;
        let Some(compression) = compression else { return Ok(Some(file.into_inner())) };
        let mut xml = Vec::new();
        let expanded = compression
            .expand(file, limits.fdt_bytes)
            .and_then(|mut expanded| expanded.read_to_end(&mut xml));
        expanded.map_err(|error| {
            crate::error::Error::invalid("FDT", format!("cannot be decompressed: {error}"))
        })?;
        check_limit("fdt_bytes", xml.len() as u64, limits.fdt_bytes)?;
        Ok(Some(xml))
    }
}
