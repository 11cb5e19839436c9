//! Writes FDT instances, and cuts them into datagrams.

use std::fmt::Write;

use super::choices::USUAL_DATAGRAM;
use super::file::Description;
use crate::error::Result;
use crate::flute::Profile;
use crate::flute::fdt::{OWN_NAMESPACE, to_ntp};
use crate::flute::lct::{FDT_TOI, Header, Mark};
use crate::flute::no_code::{NO_CODE, NoCode};

/// The longest instance that a receiver takes by default.
const LONGEST_INSTANCE: usize = 1 << 20;

/// The LCT header with its three extensions, and the payload ID.
const HEADERS: usize = 48;

/// What the packets and the FDT instances of a session have in common.
#[derive(Clone, Copy)]
pub(super) struct Session {
    pub(super) profile: Profile,
    pub(super) tsi: u64,
    pub(super) run: u32,
    /// In seconds since 1970.
    pub(super) expires: u64,
    /// The count and the hash of the files, unless more may follow.
    pub(super) set: Option<(u32, u32)>,
}

impl Session {
    pub(super) fn header<'a>(&self) -> Header<'a> {
        Header {
            tsi: self.tsi,
            mark: Some(Mark { run: self.run, counts_from_one: true }),
            ..Header::default()
        }
    }

    /// An instance with these entries, unless that would be too long.
    pub(super) fn instance<'a>(
        &self,
        id: u32,
        entries: impl IntoIterator<Item = &'a Description>,
        is_complete: bool,
    ) -> Result<Option<Instance>> {
        let mut xml = String::from("<?xml version=\"1.0\"?>\n<FDT-Instance");
        push_attribute(&mut xml, "xmlns", self.profile.namespace());
        push_attribute(&mut xml, "Expires", &to_ntp(self.expires).to_string());
        if is_complete {
            push_attribute(&mut xml, "Complete", "true");
        }
        if let Some((files, hash)) = self.set {
            push_attribute(&mut xml, "xmlns:fc", OWN_NAMESPACE);
            push_attribute(&mut xml, "fc:Files", &files.to_string());
            if u64::from(hash) != self.tsi {
                push_attribute(&mut xml, "fc:Set", &hash.to_string());
            }
        }
        xml.push('>');
        let mut packet_size = 0;
        for entry in entries {
            xml.push_str("<File");
            let content_type = entry.content_type.clone().map(|name| ("Content-Type", name));
            let replaces = entry.replaces.filter(|_| self.set.is_some());
            let replaces = replaces.map(|toi| ("fc:Replaces", toi.to_string()));
            for (name, value) in entry.identity()?.into_iter().chain(content_type).chain(replaces) {
                push_attribute(&mut xml, name, &value);
            }
            xml.push_str("/>");
            packet_size = entry.coding.max_packet_size().max(packet_size);
            if xml.len() + END.len() > LONGEST_INSTANCE {
                return Ok(None);
            }
        }
        xml.push_str(END);
        // An instance is sent without a code, which every receiver reads. One entry nearly always
        // fits one datagram.
        let size =
            packet_size.saturating_sub(8).clamp(1024, USUAL_DATAGRAM - HEADERS - 4).min(xml.len());
        let coding = NoCode::new(xml.len() as u64, size as u64, xml.len().div_ceil(size) as u64)?;
        Ok(Some(Instance { session: *self, id, xml, coding }))
    }
}

const END: &str = "</FDT-Instance>\n";

fn push_attribute(xml: &mut String, name: &str, value: &str) {
    let value = quick_xml::escape::escape(value).replace(char::is_control, " ");
    _ = write!(xml, " {name}=\"{value}\"");
}

pub(super) struct Instance {
    session: Session,
    id: u32,
    xml: String,
    coding: NoCode,
}

impl Instance {
    pub(super) fn datagrams(&self, closes_session: bool) -> Vec<Vec<u8>> {
        let header = Header {
            toi: FDT_TOI,
            codepoint: NO_CODE,
            fti: Some(&self.coding.to_fti()),
            fdt_instance: Some(self.id),
            closes_session,
            ..self.session.header()
        }
        .to_bytes(self.session.profile);
        let symbols = self.xml.as_bytes().chunks(self.coding.symbol_size as usize);
        let packets = self.coding.packets().zip(symbols);
        packets.map(|((id, _), symbol)| [&header[..], &id, symbol].concat()).collect()
    }
}
