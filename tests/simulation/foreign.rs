//! Another maker's sender, which marks no runs and begins each with the same numbers.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use base64::Engine as _;
use md5::{Digest, Md5};

use crate::oracle::Kind;
use crate::world::{NAMES, World, contents};

const SYMBOL_SIZE: usize = 16;

/// The packets of an object without a code, with a TSI and a TOI of 32 bits.
fn packets(toi: u32, extension: &[u8], body: &[u8], size: usize) -> Vec<Vec<u8>> {
    let mut header = vec![0x10, 0xA0, 8 + extension.len() as u8 / 4, 0, 0, 0, 0, 0, 0, 0, 0, 9];
    header.extend(toi.to_be_bytes().iter().chain(extension));
    header.extend([64, 4, 0, 0].into_iter().chain((body.len() as u32).to_be_bytes()));
    header.extend([size as u32, 1000].into_iter().flat_map(u32::to_be_bytes));
    let symbols = (0_u32..).zip(body.chunks(size));
    symbols.map(|(esi, symbol)| [&header[..], &esi.to_be_bytes(), symbol].concat()).collect()
}

/// The same packets without their EXT_FTI.
fn without_fti(mut packets: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    for packet in &mut packets {
        packet.drain(16..32);
        packet[2] = 4;
    }
    packets
}

fn instance<'a>(id: u32, expires: u64, entries: impl Iterator<Item = &'a String>) -> Vec<u8> {
    let expires = (expires + 2_208_988_800) as u32;
    let entries: String = entries.map(String::as_str).collect();
    let xml = format!("<FDT-Instance Expires=\"{expires}\">{entries}</FDT-Instance>\n");
    let extension = (0xC020_0000 | id & 0xF_FFFF).to_be_bytes();
    packets(0, &extension, xml.as_bytes(), xml.len()).remove(0)
}

fn entry(toi: u32, name: &str, bytes: &[u8], has_md5: bool, has_fti: bool) -> String {
    let length = bytes.len();
    let mut xml =
        format!("<File TOI=\"{toi}\" Content-Location=\"{name}\" Content-Length=\"{length}\"");
    if has_md5 {
        let md5 = base64::engine::general_purpose::STANDARD.encode(Md5::digest(bytes));
        write!(xml, " Content-MD5=\"{md5}\"").unwrap();
    }
    if !has_fti {
        write!(xml, " FEC-OTI-Encoding-Symbol-Length=\"{SYMBOL_SIZE}\"").unwrap();
        xml += " FEC-OTI-Maximum-Source-Block-Length=\"1000\"";
    }
    xml + "/>"
}

pub(crate) fn history(world: &mut World) {
    let has_md5 = !world.one_in(3);
    let lists_all = world.one_in(2);
    // Such a sender's restart can be known only from its close.
    let fixed_expiry = world.one_in(3).then(|| world.time() + 100_000);
    let runs = world.random.u32(1..=3);
    // An instance that is overtaken by a later one of a new run looks like one of the old run.
    if runs > 1 {
        world.weather.delay = 0.0;
    }
    // Without an EXT_FTI, a packet for a reused TOI looks like one past the end of the earlier file.
    let has_fti = runs > 1 || fixed_expiry.is_some();
    // The first run has been going for a while, and may be about to wrap.
    let (mut id, mut toi) = [(0, 1), (1000, 700), (0xF_FFFD, 2)][world.random.usize(..3)];
    for _ in 0..runs {
        let run = world.oracle.begin_run(Kind::Foreign { has_md5 });
        let mut entries = BTreeMap::new();
        for _ in 0..world.random.u32(1..=6) {
            let name = NAMES[world.random.usize(..NAMES.len())];
            let bytes = contents(&mut world.random);
            world.trace(format_args!(
                "run {run} has {name} with {} bytes as TOI {toi}",
                bytes.len()
            ));
            world.oracle.add_version(run, toi, Path::new(name), &bytes);
            if !lists_all {
                entries.clear();
            }
            entries.insert(name, entry(toi, name, &bytes, has_md5, has_fti));
            let table = instance(id, fixed_expiry.unwrap_or(world.time() + 60), entries.values());
            let data = packets(toi, &[], &bytes, SYMBOL_SIZE);
            let data = if has_fti { data } else { without_fti(data) };
            for _ in 0..world.random.u32(1..=2) {
                world.send(run, &table);
                for packet in &data {
                    world.send(run, packet);
                }
            }
            id += 1;
            toi += 1;
            let pause = world.random.u64(..1500);
            world.wait(Duration::from_millis(pause));
        }
        world.empty_link();
        let close = [0x10, 0xA2, 4, 0, 0, 0, 0, 0, 0, 0, 0, 9, 0, 0, 0, 0];
        if fixed_expiry.is_some() || world.one_in(2) {
            world.send_surely(run, &close);
        }
        id = 0;
        toi = 1;
        world.wait(Duration::from_secs(2));
    }
}
