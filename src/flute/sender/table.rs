//! Writes FDT instances, and cuts them into datagrams.

use std::fmt::{Display, Write};

use super::choices::USUAL_DATAGRAM;
use super::file::Description;
use crate::error::Result;
use crate::flute::Profile;
use crate::flute::fdt::{OWN_NAMESPACE, to_ntp};
use crate::flute::lct::{FDT_TOI, Header, Mark};
use crate::flute::no_code::{NO_CODE, NoCode};
use crate::flute::ranges::Ranges;
use crate::schemes::objects::attributes::LENGTH;

/// The longest instance that a receiver takes by default.
const LONGEST_INSTANCE: usize = 1 << 20;

/// The LCT header with its three extensions, and the payload ID.
const HEADERS: usize = 48;

/// An instance of this length has one datagram, whatever its files' packets are.
const SHORT_INSTANCE: usize = 1024;

/// What an instance takes beside its entries, and what an entry adds to its obsolete TOIs.
const FRAME: usize = 330;
const PER_ENTRY: usize = 16;

/// The schema of 3GPP TS 26.346 clause 7.2.10.1 has these elements after each entry's attributes,
/// and after the entries.
const SCHEMA_NAMESPACE: &str = "urn:3gpp:metadata:2009:MBMS:schemaVersion";
const SCHEMA_ENTRY_END: &str =
    "><sv:delimiter>0</sv:delimiter><sv:delimiter>0</sv:delimiter></File>";
const SCHEMA_END: &str = "<sv:schemaVersion>4</sv:schemaVersion><sv:delimiter>0</sv:delimiter>";

/// What the packets and the FDT instances of a session have in common.
#[derive(Clone, Copy)]
pub(super) struct Session {
    pub(super) profile: Profile,
    pub(super) tsi: u64,
    pub(super) mark: Mark,
    /// What the TOIs on the wire are ahead of the run's own count by.
    pub(super) shift: u32,
    pub(super) has_oti_in_packets: bool,
    /// In seconds since 1970.
    pub(super) expires: u64,
    /// The count and the hash of the files, unless more may follow.
    pub(super) set: Option<(u32, u32)>,
}

/// What one instance says.
#[derive(Default)]
pub(super) struct Contents<'a> {
    pub(super) entries: Vec<&'a Description>,
    /// Whether the entries leave out the FEC attributes where the packets have those.
    pub(super) is_brief: bool,
    pub(super) is_complete: bool,
    /// Whether the receiver has now been told of every file that it should wait for.
    pub(super) is_final_count: bool,
    pub(super) last_toi: Option<u32>,
    pub(super) obsolete: Ranges,
}

impl Session {
    pub(super) fn header<'a>(&self) -> Header<'a> {
        Header { tsi: self.tsi, mark: Some(self.mark), ..Header::default() }
    }

    /// 3GPP forbids an EXT_FTI (clause 7.2.8) and a Transfer-Length (clause L.4.4), but a compressed
    /// file needs one of them. `rt-libflute` chooses the first.
    pub(super) fn has_fti(&self, file: &Description) -> bool {
        match self.profile {
            Profile::ThreeGpp => file.contents.is_gzip,
            Profile::Rfc6726 => self.has_oti_in_packets,
        }
    }

    /// `None` if it would be too long.
    pub(super) fn instance(&self, contents: &Contents<'_>) -> Result<Option<Instance>> {
        let is_3gpp = self.profile == Profile::ThreeGpp;
        let mut xml = String::from("<?xml version=\"1.0\"?>\n<FDT-Instance");
        push_attribute(&mut xml, "xmlns", self.profile.namespace());
        if is_3gpp {
            push_attribute(&mut xml, "xmlns:sv", SCHEMA_NAMESPACE);
        }
        push_attribute(&mut xml, "Expires", to_ntp(self.expires));
        // 3GPP forbids it (clause L.4).
        if contents.is_complete && !is_3gpp {
            push_attribute(&mut xml, "Complete", "true");
        }
        self.push_own_attributes(&mut xml, contents);
        xml.push('>');
        let end = format!("{}</FDT-Instance>\n", if is_3gpp { SCHEMA_END } else { "" });
        for entry in &contents.entries {
            xml.push_str(&self.entry(entry, contents.is_brief)?);
            if xml.len() + end.len() > LONGEST_INSTANCE {
                return Ok(None);
            }
        }
        xml.push_str(&end);
        // An instance is sent without a code, which every receiver reads. One entry nearly always
        // fits one datagram.
        let packet_size = contents.entries.iter().map(|entry| entry.coding.max_packet_size()).max();
        let size = packet_size.unwrap_or(0).saturating_sub(8);
        let size = size.clamp(SHORT_INSTANCE, USUAL_DATAGRAM - HEADERS - 4).min(xml.len());
        let coding = NoCode::new(xml.len() as u64, size as u64, xml.len().div_ceil(size) as u64)?;
        Ok(Some(Instance { session: *self, xml, coding }))
    }

    fn push_own_attributes(&self, xml: &mut String, contents: &Contents<'_>) {
        push_attribute(xml, "xmlns:fc", OWN_NAMESPACE);
        if self.shift > 0 {
            push_attribute(xml, "fc:First", self.shift + 1);
        }
        if let Some((files, hash)) = self.set {
            push_attribute(xml, if self.shift > 0 { "fc:Count" } else { "fc:Files" }, files);
            if u64::from(hash) != self.tsi {
                push_attribute(xml, "fc:Set", hash);
            }
        }
        // A receiver of version 0.1 waits for every TOI from 1 on, until this releases it.
        if self.shift > 0 && contents.is_final_count {
            push_attribute(xml, "fc:Files", 0);
        }
        if let Some(toi) = contents.last_toi {
            push_attribute(xml, "fc:Last", toi + self.shift);
        }
        let runs = contents.obsolete.iter().map(|run| match (run.start() - 1, run.end() - 1) {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first}-{last}"),
        });
        if runs.len() > 0 {
            push_attribute(xml, "fc:Obsolete", Vec::from_iter(runs).join(" "));
        }
    }

    fn entry(&self, file: &Description, is_brief: bool) -> Result<String> {
        let is_3gpp = self.profile == Profile::ThreeGpp;
        let is_brief = is_brief && !is_3gpp && self.has_fti(file);
        let mut xml = String::from("<File");
        for (name, value) in file.identity()? {
            match name {
                "TOI" => push_attribute(&mut xml, name, file.toi + self.shift),
                LENGTH if is_3gpp || is_brief => {}
                _ if is_brief && name.starts_with("FEC-OTI") => {}
                _ => push_attribute(&mut xml, name, value),
            }
        }
        if let Some(content_type) = &file.content_type {
            push_attribute(&mut xml, "Content-Type", content_type);
        }
        if let Some(toi) = file.replaces.filter(|_| self.set.is_some()) {
            push_attribute(&mut xml, "fc:Replaces", toi + self.shift);
        }
        xml.push_str(if is_3gpp { SCHEMA_ENTRY_END } else { "/>" });
        Ok(xml)
    }

    /// Divides brief entries so that each part fits one datagram, together with the `fixed` ones.
    pub(super) fn pages<'a>(
        &self,
        entries: impl IntoIterator<Item = &'a Description>,
        fixed: &[&'a Description],
    ) -> Result<Vec<Vec<&'a Description>>> {
        let size = |entry| self.entry(entry, true).map(|xml| xml.len() + PER_ENTRY);
        let fixed_size = fixed.iter().map(|&entry| size(entry)).sum::<Result<usize>>()?;
        let mut pages: Vec<Vec<_>> = Vec::new();
        let mut used = 0;
        for entry in
            entries.into_iter().filter(|entry| fixed.iter().all(|other| other.toi != entry.toi))
        {
            let size = size(entry)?;
            match pages.last_mut() {
                Some(page) if used + size <= SHORT_INSTANCE => page.push(entry),
                _ => {
                    pages.push([fixed, &[entry]].concat());
                    used = FRAME + fixed_size;
                }
            }
            used += size;
        }
        Ok(pages)
    }
}

fn push_attribute(xml: &mut String, name: &str, value: impl Display) {
    let value = quick_xml::escape::escape(value.to_string()).replace(char::is_control, " ");
    _ = write!(xml, " {name}=\"{value}\"");
}

pub(super) struct Instance {
    session: Session,
    pub(super) xml: String,
    coding: NoCode,
}

impl Instance {
    pub(super) fn datagrams(&self, id: u32, closes_session: bool) -> Vec<Vec<u8>> {
        let header = Header {
            toi: FDT_TOI,
            codepoint: NO_CODE,
            fti: Some(&self.coding.to_fti()),
            fdt_instance: Some(id),
            closes_session,
            ..self.session.header()
        }
        .to_bytes(self.session.profile);
        let symbols = self.xml.as_bytes().chunks(self.coding.symbol_size as usize);
        let packets = self.coding.packets().zip(symbols);
        packets.map(|((id, _), symbol)| [&header[..], &id, symbol].concat()).collect()
    }
}
