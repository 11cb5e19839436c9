//! FLUTE under Wireshark's dissector, and over multicast.

mod release;

use std::collections::BTreeSet;

use crate::common::Desk;
use crate::multicast::{GROUPS, is_in_namespace};
use crate::net::{Background, LOCALHOST, Tap, free_ports};
use crate::program;

/// A capture file of raw IPv4, with each datagram sent to port 4001.
fn capture(datagrams: &[Vec<u8>]) -> Vec<u8> {
    let mut file: Vec<u8> = [0xA1B2_C3D4_u32, 0x0004_0002, 0, 0, 65_535, 101]
        .into_iter()
        .flat_map(u32::to_le_bytes)
        .collect();
    for datagram in datagrams {
        let len = 28 + datagram.len() as u16;
        file.extend([0, 0, u32::from(len), u32::from(len)].into_iter().flat_map(u32::to_le_bytes));
        file.extend(
            [0x4500, len, 0, 0, 0x4011, 0, 0x7F00, 1, 0x7F00, 1, 4000, 4001, len - 20, 0]
                .into_iter()
                .flat_map(u16::to_be_bytes),
        );
        file.extend(datagram);
    }
    file
}

fn dissect(desk: &Desk, filter: &str, fields: &str) -> Vec<Vec<String>> {
    let mut tshark = program(desk, "tshark -n -r capture.pcap -d udp.port==4001,alc -T fields");
    let output = tshark
        .args(["-Y", filter])
        .args(fields.split(' ').flat_map(|field| ["-e", field]))
        .output()
        .expect("cannot run tshark");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|line| line.split('\t').map(String::from).collect())
        .collect()
}

fn number(text: &str) -> u32 {
    text.strip_prefix("0x")
        .map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16))
        .unwrap()
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_the_session_object_block_and_symbol_numbers() {
    for (scheme, id) in [("raptorq", 6), ("ldpc-staircase", 3), ("ldpc-triangle", 4)] {
        let desk = Desk::with_data(30_000);
        let address = free_ports(LOCALHOST);
        desk.write("second", &[1; 10_000]);
        let sink = Tap::sink(address);
        desk.ok(&format!("send data second --to {address} --rate 10M --tsi 4242 --scheme {scheme} --symbol-size 1000 --block-symbols 10 --repair 4"));
        desk.write("capture.pcap", &capture(&sink.stop()));

        let rows = dissect(
            &desk,
            "rmt-lct.toi > 0",
            "rmt-lct.tsi rmt-lct.toi rmt-lct.codepoint rmt-fec.sbn rmt-fec.esi",
        );
        let seen: BTreeSet<Vec<_>> =
            rows.iter().map(|row| row.iter().map(|field| number(field)).collect()).collect();
        let first = seen.first().unwrap()[1];
        let blocks = [(first, 0), (first, 1), (first, 2), (first + 1, 0)].into_iter();
        assert_eq!(
            seen,
            blocks
                .flat_map(|(toi, block)| (0..14).map(move |esi| vec![4242, toi, id, block, esi]))
                .collect(),
            "{scheme}"
        );
        assert_eq!(rows.len(), seen.len());

        let tables = dissect(
            &desk,
            "rmt-lct.toi == 0",
            "rmt-lct.flute_version rmt-lct.fdt_instance_id xml.attribute",
        );
        assert!(
            tables[0][0] == "2"
                && number(&tables[1][1]) == (number(&tables[0][1]) + 1) % (1 << 20)
                && tables[0][2].contains(r#"Content-Location="file:///data""#),
            "{:?}",
            tables[0]
        );
        assert!(dissect(&desk, "_ws.malformed", "frame.number").is_empty());
    }
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn two_receivers_share_a_group() {
    // The second sends bursts. The third's datagrams exceed the MTU, so its bursts are refused.
    let ways = [(500_000, "20M"), (50_000, "10G"), (50_000, "10G --symbol-size 4000")];
    let groups = GROUPS.into_iter().take(if is_in_namespace() { 2 } else { 0 });
    for (group, (length, rate)) in groups.flat_map(|group| ways.map(|way| (group, way))) {
        let desk = Desk::with_data(length);
        let receivers =
            ["a", "b"].map(|dir| {
                Background::listening(desk.process(&format!(
                    "receive --listen {group} --dir {dir} --count 1 --timeout 30"
                )))
            });
        desk.ok(&format!("send data --to {group} --rate {rate}"));
        assert!(receivers.into_iter().all(|receiver| receiver.wait().0.success()));
        assert!(
            desk.read("a/data") == desk.read("data") && desk.read("b/data") == desk.read("data")
        );
    }
}
