//! Files without an MD5, whose FDT entry may give the wrong length.

use fecund::{Code, Setting};

use super::*;

const LENGTH: usize = 30_000;

/// A packet of TOI 1 without an EXT_FTI.
fn bare(codepoint: u8, packet: &[u8]) -> Vec<u8> {
    [&[0x10, 0x10, 3, codepoint, 0, 0, 0, 0, 0, 9, 0, 1], packet].concat()
}

/// One file as another maker might send it.
struct Sample {
    name: String,
    /// Those of its entry, but for its length.
    attributes: String,
    packets: Vec<Vec<u8>>,
}

impl Sample {
    /// The blocks are as RFC 5052 section 9.1 has them.
    fn without_code(data: &[u8], size: usize, largest_block: usize, is_padded: bool) -> Self {
        let count = data.len().div_ceil(size);
        let blocks = count.div_ceil(largest_block);
        let ids = (0..blocks).flat_map(|block| {
            let symbols = count / blocks + usize::from(block < count % blocks);
            (0..symbols).map(move |esi| ((block << 16 | esi) as u32).to_be_bytes())
        });
        let packet = |(id, symbol): ([u8; 4], &[u8])| {
            let padding = vec![0; if is_padded { size - symbol.len() } else { 0 }];
            bare(0, &[&id, symbol, &padding].concat())
        };
        Self {
            name: format!("no code, {size} bytes, blocks of {largest_block}, {is_padded}"),
            attributes: format!(
                "FEC-OTI-Encoding-Symbol-Length='{size}' \
                 FEC-OTI-Maximum-Source-Block-Length='{largest_block}'"
            ),
            packets: ids.zip(data.chunks(size)).map(packet).collect(),
        }
    }

    fn with_code(data: &[u8], choices: OtiBuilder) -> Self {
        let oti = choices.length(data.len() as u64).build().unwrap();
        let id = oti.code().scheme().encoding_id().unwrap();
        let attributes = oti.to_fdt_attributes().unwrap().into_iter();
        let attributes = attributes.filter(|(name, _)| !name.contains("Transfer-"));
        let packets = fecund::encode(&oti, data).unwrap();
        Self {
            name: format!("{} in {} blocks", oti.code(), oti.blocks()),
            attributes: attributes.map(|(name, value)| format!("{name}='{value}' ")).collect(),
            packets: packets.iter().map(|packet| bare(id, packet)).collect(),
        }
    }

    /// The same Reed-Solomon packets under FEC Encoding ID 129, for a file of one block.
    fn with_small_blocks(data: &[u8]) -> Self {
        let narrow = Self::with_code(data, Oti::builder(Scheme::RsVandermonde, 0).symbol_size(700));
        let k = data.len().div_ceil(700) as u8;
        let widen = |own: &Vec<u8>| bare(129, &[&[0, 0, 0, 0, 0, k, 0], &own[15..]].concat());
        Self {
            name: "FEC Encoding ID 129".into(),
            attributes: narrow.attributes.replace("ID='5'", "ID='129'"),
            packets: narrow.packets.iter().map(widen).collect(),
        }
    }

    fn table(&self, instance: u8, length: usize) -> Vec<u8> {
        let attributes = &self.attributes;
        entry(instance, &format!("Content-Location='a' Content-Length='{length}' {attributes}"))
    }
}

fn samples(data: &[u8]) -> Vec<Sample> {
    let mut samples = vec![
        Sample::without_code(data, 700, 64, false),
        Sample::without_code(data, 700, 64, true),
        Sample::without_code(data, 700, 8, false),
        Sample::without_code(data, 1000, 8, false),
        Sample::with_small_blocks(data),
    ];
    for scheme in SCHEMES {
        for largest_block in [64, 16] {
            let choices = Oti::builder(scheme, 0).symbol_size(700).block_symbols(largest_block);
            samples.push(Sample::with_code(data, choices.repair(Repair::Ratio(1.0))));
        }
    }
    for (scheme, setting) in [
        (Scheme::RaptorQ, Setting::SubBlocks),
        (Scheme::Raptor, Setting::SubBlocks),
        (Scheme::Raptor, Setting::Group),
        (Scheme::LdpcStaircase, Setting::Group),
    ] {
        let code = Code::new(scheme).with(setting, 3).unwrap();
        let choices = Oti::builder(code, 0).symbol_size(100).repair(Repair::Ratio(1.0));
        samples.push(Sample::with_code(data, choices));
    }
    samples
}

/// What a caller is left with who takes each delivery as it comes, and heeds a mismatch.
fn outcome(receiver: &mut Receiver<Memory>, datagrams: &[Vec<u8>]) -> Option<Vec<u8>> {
    let mut last = None;
    for datagram in datagrams {
        _ = receiver.push(datagram);
        receiver.flush();
        while let Some(delivery) = receiver.next_delivery() {
            last = delivery.contents.ok().map(Cursor::into_inner);
        }
    }
    last
}

/// In order, backwards, and shuffled. The entry comes first, in the middle or last, and once more.
fn orders(sample: &Sample, length: usize) -> impl Iterator<Item = Vec<Vec<u8>>> {
    (0..6).map(move |order| {
        let mut datagrams = sample.packets.clone();
        match order {
            0 | 1 => {}
            2 => datagrams.reverse(),
            seed => Rng::with_seed(seed as u64).shuffle(&mut datagrams),
        }
        datagrams.insert(order % 3 * datagrams.len() / 2, sample.table(0, length));
        datagrams.push(sample.table(0, length));
        datagrams
    })
}

#[test]
fn a_length_that_is_too_short_never_leaves_a_cut_file() {
    for data in [bytes(LENGTH, 1), vec![b'x'; LENGTH]] {
        for sample in samples(&data) {
            for length in [1, 700, 1000, 7000, 21_000, 29_400, LENGTH - 1] {
                for (order, datagrams) in orders(&sample, length).enumerate() {
                    let mut receiver = receiver_with(|_| {});
                    let file = outcome(&mut receiver, &datagrams);
                    // With one source symbol, Reed-Solomon's repair is that symbol again.
                    let is_undecidable = data[0] == data[1] && length == 700;
                    assert!(
                        is_undecidable || file.is_none() && receiver.pending().len() == 1,
                        "{}: {length} bytes in order {order}",
                        sample.name
                    );
                }
            }
        }
    }
}

#[test]
fn the_right_length_is_never_doubted() {
    let data = bytes(LENGTH, 1);
    for sample in samples(&data) {
        for (order, datagrams) in orders(&sample, LENGTH).enumerate() {
            let mut receiver = receiver_with(|_| {});
            let twice = [lossy(datagrams.clone(), 0.2, 1), datagrams].concat();
            let file = outcome(&mut receiver, &twice);
            let is_right = file.as_ref() == Some(&data) && receiver.pending().is_empty();
            assert!(is_right, "{} in order {order}", sample.name);
        }
    }
}

#[test]
fn a_later_entry_with_the_right_length_brings_the_file() {
    let data = bytes(LENGTH, 1);
    for sample in samples(&data) {
        let mut receiver = receiver_with(|_| {});
        let [wrong, right] = [(0, 21_000), (1, LENGTH)]
            .map(|(id, length)| [&[sample.table(id, length)], &sample.packets[..]].concat());
        assert_eq!(outcome(&mut receiver, &wrong), None, "{}", sample.name);
        assert!(outcome(&mut receiver, &right) == Some(data.clone()), "{}", sample.name);
    }
}

#[test]
fn a_file_is_provisional_until_a_packet_shows_its_end_and_any_later_word_takes_it_back() {
    let sample = Sample::without_code(b"abcde", 2, 9, false);
    let first_delivery = |datagrams: &[Vec<u8>]| {
        let mut receiver = receiver_with(|_| {});
        for datagram in datagrams {
            receiver.push(datagram).unwrap();
        }
        (receiver.next_delivery().unwrap(), receiver)
    };
    let whole = [&[sample.table(0, 5)], &sample.packets[..]].concat();
    assert!(!first_delivery(&whole).0.is_provisional);
    assert!(!first_delivery(&[sample.table(0, 2), datagram(1, &[], b"ab")]).0.is_provisional);

    let cut = [sample.table(0, 2), sample.packets[0].clone()];
    for later in [sample.packets[2].clone(), datagram(1, &[], b"abcde"), sample.table(1, 5)] {
        let (first, mut receiver) = first_delivery(&cut);
        assert!(first.is_provisional && first.contents.is_ok());
        receiver.push(&later).unwrap();
        let second = receiver.next_delivery().unwrap();
        assert!(matches!(second.contents, Err(fecund::flute::Error::Mismatch { .. })));
        assert!(second.heard_at == first.heard_at && receiver.pending().len() == 1);
    }

    // A caller that has not taken the cut file yet never sees it.
    let (files, errors) = receive(&[&cut[..], &sample.packets[1..]].concat());
    assert!(files.is_empty() && errors.lines().count() == 1, "{errors}");
}

#[test]
fn a_packet_past_the_length_in_the_packets_own_oti_belies_that_too() {
    let sample = Sample::without_code(b"abcde", 2, 9, false);
    let mut receiver = receiver_with(|_| {});
    let datagrams = [sample.table(0, 2), datagram(1, &[], b"ab"), sample.packets[1].clone()];
    assert!(outcome(&mut receiver, &datagrams).is_none() && receiver.pending().len() == 1);
}

#[test]
fn a_restarted_sender_may_be_right_about_a_length_that_was_belied() {
    let sample = Sample::without_code(b"abcde", 2, 9, false);
    let mut receiver = receiver_with(|_| {});
    let first_run = [&[sample.table(200, 2)], &sample.packets[..]].concat();
    assert_eq!(outcome(&mut receiver, &first_run), None);
    let second_run = [sample.table(0, 2), sample.packets[0].clone()];
    assert_eq!(outcome(&mut receiver, &second_run), Some(b"ab".into()));
}

#[test]
fn a_file_with_an_md5_is_not_held_up_by_a_packet_that_does_not_fit() {
    let mut sample = Sample::without_code(b"abcde", 3, 9, false);
    sample.attributes += " Content-MD5='kAFQmDzST7DWlj99KOF/cg=='";
    let datagrams = [sample.table(0, 3), sample.packets[1].clone(), sample.packets[0].clone()];
    assert_eq!(outcome(&mut receiver_with(|_| {}), &datagrams), Some(b"abc".into()));
}
