//! FDT instances that are made by hand, or change.

use std::io::Write;

use super::*;

fn fdt(xml: &[u8]) -> Vec<u8> {
    datagram(0, &[192, 0x20, 0, 1], xml)
}

#[test]
fn an_fdt_reads_the_same_in_any_spelling() {
    let plain = r#"<?xml version="1.0" encoding="UTF-8"?><FDT-Instance xmlns="urn:ietf:params:xml:ns:fdt" Expires="1"><File TOI="1" Content-Location="é &amp; x" Content-Length="3" Content-MD5="kAFQmDzST7DWlj99KOF/cg=="/></FDT-Instance>"#;
    let prefixed = "\r\n<!-- <File/> -->\r\n<f:FDT-Instance\txmlns:f='urn:x' xmlns:TOI='urn:y' f:Expires = '1' Extra='&lt;'>\r\n  <Other><File TOI='2' Content-Location='no' Content-Length='0'/></Other>\r\n  \
        <f:File\r\n    TOI=' 01 ' TOI:TOI='7' f:Content-Location='http://example.org:80/&#xE9;%20&#38;%20x?query#part'\r\n Content-MD5=' kAFQmDzST7DW\r\n lj99KOF/cg== '><f:Group>g</f:Group></f:File>\r\n</f:FDT-Instance>\r\n\0";
    let utf16 = |mark: &str, unit: fn(u16) -> [u8; 2]| {
        format!("{mark}{}", plain.replace("UTF-8", "UTF-16"))
            .encode_utf16()
            .flat_map(unit)
            .collect::<Vec<_>>()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(plain.as_bytes()).unwrap();
    // RFC 3926 rests on RFC 3451, whose header may carry the sender's time.
    let mut version_1 =
        datagram(0, &[0xAA, 0xBB, 0xCC, 0xDD, 192, 0x10, 0, 1, 2, 1, 0, 0], plain.as_bytes());
    version_1[1] |= 0x08;
    let spellings = [
        plain.into(),
        prefixed.into(),
        format!("\u{FEFF}{plain}").into(),
        utf16("\u{FEFF}", u16::to_le_bytes),
        utf16("\u{FEFF}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
        plain.replace("UTF-8", "ISO-8859-1").chars().map(|c| c as u8).collect(),
    ];
    let tables = spellings
        .map(|xml: Vec<u8>| fdt(&xml))
        .into_iter()
        .chain([version_1, datagram(0, &[192, 0x20, 0, 1, 193, 3, 0, 0], &gzip.finish().unwrap())]);
    for table in tables {
        assert_receives(
            &[table.clone(), datagram(1, &[], b"abc")],
            &[("é & x".into(), b"abc".into())].into(),
        );
        assert!(receive(&[table, datagram(1, &[], b"abd")]).1.contains("Content-MD5"));
    }
}

#[test]
fn no_location_leads_out_of_the_directory() {
    let path_of = |location: &str| {
        receive(&[entry(0, &format!(r#"Content-Location="{location}" Content-Length="0""#))])
            .0
            .into_keys()
            .next()
    };
    for hostile in [
        "../x",
        "a/../../x",
        "file:///../x",
        "%2e%2e/x",
        "..%2Fx",
        "%2Fetc%2Fx",
        "..\\x",
        "a%00b",
        "a%1B[2J",
        "%FF",
        "",
        "/",
        "file:///",
        "%2e",
        &"a/".repeat(40),
        &"a".repeat(256),
    ] {
        assert_eq!(path_of(hostile), None, "{hostile}");
    }
    for (location, path) in [
        ("/etc/passwd", "etc/passwd"),
        ("file:////a//./b", "a/b"),
        ("file://name", "name"),
        ("100%.txt", "100%.txt"),
        ("urn:a:b", "a:b"),
    ] {
        assert_eq!(path_of(location).as_deref(), Some(path));
    }
    assert!(Sender::new(&Engine::new(), 0).add("../x", Memory::default(), raptorq()).is_err());
}

#[test]
fn a_bad_fdt_is_refused_with_its_reason() {
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    bomb.write_all(&vec![b' '; 5 << 20]).unwrap();
    let bomb = bomb.finish().unwrap();
    for (datagrams, reason) in [
        (vec![fdt(b"<FDT-Instance><File")], "malformed"),
        (vec![fdt(b"<html/>")], "root"),
        (vec![fdt("<a>".repeat(20_000).replacen("a", "FDT-Instance", 1).as_bytes())], "malformed"),
        (vec![fdt(b"<!DOCTYPE a [<!ENTITY e SYSTEM 'x'>]><FDT-Instance A='&e;'/>")], "malformed"),
        (vec![fdt(b"<FDT-Instance A='\xE9'/>")], "UTF-8"),
        (vec![datagram(0, &[192, 0x30, 0, 1], b"<FDT-Instance/>")], "FLUTE version"),
        (vec![datagram(0, &[], b"<FDT-Instance/>")], "EXT_FDT"),
        (vec![datagram(0, &[192, 0x20, 0, 1, 193, 3, 0, 0], &bomb)], "fdt_bytes"),
        (
            vec![entry(0, "Content-Location='a' FEC-OTI-FEC-Encoding-ID='2'")],
            "2 is not implemented; have the sender use one of 6 (raptorq)",
        ),
        (vec![entry(0, "")], "Content-Location"),
        (vec![entry(0, r#"Content-Location="a" Content-MD5="AAAA""#)], "Content-MD5"),
        (vec![entry(0, r#"Content-Location="a" Content-Encoding="br""#)], "Content-Encoding"),
        (vec![entry(0, r#"Content-Location="a" Content-Length="999999999999""#)], "file_bytes"),
        (
            vec![entry(0, r#"Content-Location="a" Content-Length="4""#), datagram(1, &[], b"abc")],
            "Content-Length",
        ),
        (
            vec![
                entry(0, r#"Content-Location="a" Content-Encoding="gzip""#),
                datagram(1, &[], b"not gzip at all"),
            ],
            "Content-Encoding",
        ),
        (
            vec![
                entry(0, r#"Content-Location="a" Content-Encoding="gzip""#),
                datagram(1, &[], &bomb),
            ],
            "decompressed_bytes",
        ),
    ] {
        let (files, errors) =
            feed(&mut receiver_with(|limits| limits.decompressed_bytes = 1 << 20), &datagrams);
        assert!(files.is_empty() && errors.contains(reason), "{reason}: {errors}");
    }
    let table = entry(0, r#"Content-Location="a" Content-Length="0""#);
    assert!(
        feed(&mut receiver_with(|limits| limits.fdt_bytes = 50), std::slice::from_ref(&table))
            .1
            .contains("fdt_bytes")
    );
    // An Expires of 1 is just after the NTP era ends in 2036.
    for (now, is_valid) in [(1_800_000_000, true), (2_085_978_497, true), (2_085_978_498, false)] {
        let mut receiver = receiver_with(|_| {});
        receiver.set_time(now);
        assert_eq!(receiver.push(&table).is_ok(), is_valid);
    }
}

#[test]
fn a_restarted_sender_may_reuse_its_numbers() {
    let [first, second]: [Files; 2] =
        ["a", "b"].map(|name| [(name.into(), bytes(9000, name.as_bytes()[0].into()))].into());
    let datagrams =
        [&first, &second].map(|files| round(&mut sender(files, &raptorq()).with_tsi(1))).concat();
    assert_receives(&datagrams, &first.into_iter().chain(second).collect());
}

#[track_caller]
fn assert_delivers(datagrams: &[Vec<u8>], contents: &[u8]) {
    let mut receiver = receiver_with(|_| {});
    let delivered = datagrams.chunks(1).flat_map(|one| feed(&mut receiver, one).0.into_values());
    assert_eq!(delivered.collect::<Vec<_>>(), [contents]);
}

#[test]
fn a_later_entry_that_says_less_erases_nothing() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(b"plain").unwrap();
    let entries = [
        entry(0, "Content-Location='a' Content-Encoding='gzip'"),
        entry(1, "Content-Location='a'"),
    ];
    assert_delivers(
        &[&entries[..], &[datagram(1, &[], &gzip.finish().unwrap())]].concat(),
        b"plain",
    );
}

#[test]
fn an_older_version_is_not_delivered_after_a_newer_one() {
    let data = [datagram(2, &[], b"new"), datagram(1, &[], b"old")];
    assert_delivers(
        &[[entry(0, "Content-Location='a'"), entry(1, "Content-Location='a' TOI='2'")], data]
            .concat(),
        b"new",
    );
}

#[test]
fn a_vendors_attribute_is_not_taken_for_flutes() {
    let table = entry(0, "Content-Location='a' xmlns:v='urn:vendor' v:Content-Encoding='foo'");
    assert_delivers(&[table, datagram(1, &[], b"abc")], b"abc");
}

#[test]
fn a_stale_or_stray_oti_does_not_block_an_object() {
    let mut stray = datagram(1, &[], b"xyz");
    stray[19] = 10;
    assert_delivers(
        &[entry(0, "Content-Location='a' Content-Length='3'"), stray, datagram(1, &[], b"abc")],
        b"abc",
    );

    let files = one_file(100_000);
    let [first, second] = [1400, 1000]
        .map(|size| round(&mut sender(&files, &raptorq().symbol_size(size)).with_tsi(7)));
    assert_receives(&[&first[..30], &second[..]].concat(), &files);
}

/// A packet without a code and without an EXT_FTI.
fn bare(esi: u8, symbol: &[u8]) -> Vec<u8> {
    [&[0x10, 0x10, 3, 0, 0, 0, 0, 0, 0, 9, 0, 1, 0, 0, 0, esi], symbol].concat()
}

#[test]
fn the_attributes_of_several_instances_are_merged_in_any_order() {
    let parts = [
        "Content-Length='3'",
        "FEC-OTI-Encoding-Symbol-Length='2'",
        "FEC-OTI-Maximum-Source-Block-Length='5'",
    ];
    for seed in 0..20 {
        let entries =
            (0..).zip(parts).map(|(id, part)| entry(id, &format!("Content-Location='a' {part}")));
        let mut datagrams = Vec::from_iter(entries.chain([bare(0, b"ab"), bare(1, b"c")]));
        Rng::with_seed(seed).shuffle(&mut datagrams);
        assert_delivers(&datagrams, b"abc");
    }

    // The length that the first gives is not that of the compressed bytes.
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(b"plain").unwrap();
    let gzip = gzip.finish().unwrap();
    let first = "Content-Length='5' FEC-OTI-Encoding-Symbol-Length='99' FEC-OTI-Maximum-Source-Block-Length='1'";
    let second = format!("Content-Encoding='gzip' Transfer-Length='{}'", gzip.len());
    let [first, second] = [(0, first), (1, &second)]
        .map(|(id, own)| entry(id, &format!("Content-Location='a' {own}")));
    assert_delivers(&[first.clone(), second.clone(), bare(0, &gzip)], b"plain");
    assert_delivers(&[first, bare(0, &gzip), second, bare(0, &gzip)], b"plain");
}

#[test]
fn an_md5_that_comes_after_its_file_is_still_checked() {
    for (contents, missing) in [(b"abc", 0), (b"abd", 1)] {
        let mut receiver = receiver_with(|_| {});
        feed(&mut receiver, &[entry(0, "Content-Location='a'"), datagram(1, &[], contents)]);
        feed(
            &mut receiver,
            &[entry(1, "Content-Location='a' Content-MD5='kAFQmDzST7DWlj99KOF/cg=='")],
        );
        assert_eq!(receiver.pending().len(), missing);
    }
}

#[test]
fn only_flutes_namespaces_count_and_a_prefix_only_where_it_is_declared() {
    let real = "<File TOI='1' Content-Location='a' p:Content-Encoding='foo'/>";
    for other in [
        "<v:File xmlns:v='urn:vendor' TOI='2' Content-Location='no' Content-Length='0'/>",
        "<File xmlns='urn:vendor' TOI='2' Content-Location='no' Content-Length='0'/>",
        "<p:File TOI='2' Content-Location='no' Content-Length='0'/>",
        "<File xmlns:p='urn:ietf:params:xml:ns:fdt' TOI='1' p:Content-Location='a'/>",
    ] {
        let root = "xmlns='urn:ietf:params:xml:ns:fdt' xmlns:p='urn:ietf:params:xml:ns:other'";
        let xml = format!("<FDT-Instance {root} Expires='1'>{other}{real}</FDT-Instance>");
        assert_delivers(&[fdt(xml.as_bytes()), datagram(1, &[], b"abc")], b"abc");
    }
}

#[test]
fn data_that_follows_a_length_of_0_is_delivered_or_missed() {
    let table = entry(0, "Content-Location='a' Content-Length='0'");
    let data = datagram(1, &[], b"abc");
    let mut receiver = receiver_with(|_| {});
    let datagrams = [table.clone(), data.clone(), table.clone()];
    assert_eq!(deliveries(&mut receiver, &datagrams[..1]), [""]);
    assert!(feed(&mut receiver, &datagrams[1..]).1.contains("Content-Length"));
    assert_eq!(receiver.pending().len(), 1);
    let corrected = entry(1, "Content-Location='a' Content-Length='3'");
    assert_eq!(deliveries(&mut receiver, &[corrected]), ["abc"]);
    for datagrams in [&datagrams[..2], &datagrams[1..]] {
        let mut receiver = receiver_with(|_| {});
        assert!(feed(&mut receiver, datagrams).0.is_empty() && receiver.pending().len() == 1);
    }
    let of_data = "Content-Location='a' Content-Length='0' Content-MD5='kAFQmDzST7DWlj99KOF/cg=='";
    assert_delivers(&[entry(0, of_data), data.clone()], b"abc");

    let mut receiver = receiver_with(|_| {});
    assert_eq!(deliveries(&mut receiver, &[table.clone(), bare(0, b"")]), [""]);
    feed(&mut receiver, &[bare(0, b"abc"), table]);
    assert_eq!(receiver.pending().len(), 1);

    let of_empty = "Content-Location='a' Content-Length='0' Content-MD5='1B2M2Y8AsgTpgAmY7PhCfg=='";
    let longer = "Content-Location='a' Content-Length='0' Transfer-Length='3'";
    for attributes in [of_empty, longer] {
        let (files, errors) = receive(&[entry(0, attributes), data.clone()]);
        assert!(files.is_empty() && errors.contains("do not match"), "{errors}");
    }
}

#[test]
fn route_is_named_as_such() {
    let header = |words, codepoint, toi| {
        [0x12, 0xA0, words, codepoint, 0, 0, 0, 0, 0, 0, 0, 10, 0, 0, 0, toi]
    };
    let media = b"\0\0\0\0moof";
    for packet in [
        [&header(5, 1, 5)[..], &[194, 0, 0, 4], media].concat(),
        [&header(4, 8, 5)[..], media].concat(),
        [&header(4, 3, 0)[..], media].concat(),
    ] {
        let mut receiver = receiver_with(|_| {});
        assert!(feed(&mut receiver, &[packet]).1.contains("looks like ROUTE"));
        assert!(receiver.pending().is_empty());
    }
}
