//! The Reed-Solomon schemes that have the bytes of other libraries, against those libraries.

use fastrand::Rng;
use fecund::{BlockEncoder, BlockParams, Engine, Kernel, Oti, Repair, Scheme};
use fecund_kernels::gf256;

use crate::common::{Sample, bytes, refusal};

/// Any K of the K + P ESIs, with few or many source symbols lost, in any order.
fn survivors(sample: &Sample, random: &mut Rng) -> Vec<u32> {
    let mut source = Vec::from_iter(0..sample.k());
    let mut repair = Vec::from_iter(sample.k()..sample.n());
    random.shuffle(&mut source);
    random.shuffle(&mut repair);
    let most = source.len().min(repair.len());
    let lost = [1, 3.min(most), random.usize(1..=most), most][random.usize(..4)];
    let mut esis = [&source[lost..], &repair[..lost]].concat();
    random.shuffle(&mut esis);
    esis
}

/// We make the same repair as `theirs` has, and decode theirs.
fn check_against(theirs: &Sample, kernel: Kernel, random: &mut Rng) -> Sample {
    let engine = Engine::new().with_kernel(kernel);
    let mut repair = vec![0xEE; theirs.repair.len()];
    let encoder = BlockEncoder::new(&engine, &theirs.params).unwrap();
    encoder.encode(&theirs.source, theirs.k(), &mut repair).unwrap();
    assert!(repair == theirs.repair, "{:?} on {kernel}", theirs.params);
    assert!(theirs.decodes(&mut theirs.decoder(&engine, survivors(theirs, random))));
    Sample { params: theirs.params.clone(), source: theirs.source.clone(), repair }
}

/// Each shape with a symbol size and a kernel.
fn sweep(
    shapes: impl IntoIterator<Item = (u32, u32)>,
) -> impl Iterator<Item = (u32, u32, usize, Kernel)> {
    let kernels = Vec::from_iter(Kernel::available());
    let mut random = Rng::with_seed(1);
    shapes.into_iter().map(move |(k, p)| {
        let size = random.usize(1..=(100_000 / (k + p) as usize).clamp(40, 700));
        (k, p, size, kernels[random.usize(..kernels.len())])
    })
}

fn byte_shapes() -> impl Iterator<Item = (u32, u32)> {
    let counts = [1, 2, 3, 7, 8, 17, 32, 48, 64, 100, 128, 129, 223, 255];
    let pairs = counts.into_iter().flat_map(move |k| counts.map(|p| (k, p.min(256 - k))));
    std::collections::BTreeSet::from_iter(pairs).into_iter()
}

#[test]
fn backblaze_cross_decodes_with_reed_solomon_erasure() {
    let mut random = Rng::with_seed(2);
    for (k, p, size, kernel) in sweep(byte_shapes()) {
        let peer =
            reed_solomon_erasure::galois_8::ReedSolomon::new(k as usize, p as usize).unwrap();
        let source = bytes(k as usize * size, 3);
        let mut repair = vec![0; p as usize * size];
        peer.encode_sep(
            &Vec::from_iter(source.chunks(size)),
            &mut Vec::from_iter(repair.chunks_mut(size)),
        )
        .unwrap();
        let params = BlockParams::new(Scheme::RsBackblaze, k, p, size).unwrap();
        let ours = check_against(&Sample { params, source, repair }, kernel, &mut random);

        let mut shards = vec![None; ours.n() as usize];
        for esi in survivors(&ours, &mut random) {
            shards[esi as usize] = Some(ours.symbol(esi).to_vec());
        }
        peer.reconstruct_data(&mut shards).unwrap();
        assert!((0..k).all(|esi| shards[esi as usize].as_deref() == Some(ours.symbol(esi))));
    }
}

/// `tests/interop` has ISA-L itself.
#[test]
fn isal_has_the_entries_of_its_formula() {
    let mut random = Rng::with_seed(4);
    for (k, p, size, kernel) in sweep(byte_shapes()) {
        let source = bytes(k as usize * size, 5);
        let mut repair = vec![0; p as usize * size];
        for (row, output) in (k..).zip(repair.chunks_mut(size)) {
            for (column, input) in (0..).zip(source.chunks(size)) {
                let entry = gf256::inv((row ^ column) as u8);
                output
                    .iter_mut()
                    .zip(input)
                    .for_each(|(sum, &byte)| *sum ^= gf256::mul(entry, byte));
            }
        }
        let params = BlockParams::new(Scheme::RsIsal, k, p, size).unwrap();
        check_against(&Sample { params, source, repair }, kernel, &mut random);
    }
}

fn check_leopard(k: u32, p: u32, size: usize, kernel: Kernel, random: &mut Rng) {
    let source = bytes(k as usize * size, 6);
    let repair =
        reed_solomon_simd::encode(k as usize, p as usize, source.chunks(size)).unwrap().concat();
    let params = BlockParams::new(Scheme::RsLeopard, k, p, size).unwrap();
    let ours = check_against(&Sample { params, source, repair }, kernel, random);

    let (source, repair): (Vec<_>, Vec<_>) =
        survivors(&ours, random).into_iter().partition(|&esi| esi < k);
    let restored = reed_solomon_simd::decode(
        k as usize,
        p as usize,
        source.iter().map(|&esi| (esi as usize, ours.symbol(esi))),
        repair.iter().map(|&esi| ((esi - k) as usize, ours.symbol(esi))),
    )
    .unwrap();
    assert_eq!(restored.len(), repair.len());
    assert!(restored.iter().all(|(&esi, symbol)| symbol == ours.symbol(esi as u32)));
}

#[test]
fn leopard_cross_decodes_with_reed_solomon_simd() {
    let counts = [1, 2, 3, 4, 5, 8, 13, 16, 100, 128, 129, 300, 512, 1500];
    let mut random = Rng::with_seed(7);
    for (k, p, size, kernel) in sweep(counts.into_iter().flat_map(|k| counts.map(|p| (k, p)))) {
        check_leopard(k, p, size.next_multiple_of(2), kernel, &mut random);
    }
}

#[test]
fn leopard_cross_decodes_at_its_largest_shapes() {
    let shapes = [
        (32_768, 32_768),
        (65_535, 1),
        (1, 65_535),
        (61_440, 4096),
        (3000, 61_440),
        (20_000, 17_000),
    ];
    for (k, p) in shapes {
        check_leopard(k, p, 66, Kernel::default(), &mut Rng::with_seed(k.into()));
    }
}

#[test]
fn leopard_lays_out_the_last_bytes_of_every_size_alike() {
    let mut random = Rng::with_seed(8);
    for (size, kernel) in (2..=130)
        .step_by(2)
        .chain([2046, 2050, 70_002])
        .zip(Vec::from_iter(Kernel::available()).into_iter().cycle())
    {
        check_leopard(11, 9, size, kernel, &mut random);
    }
}

#[test]
fn leopard_takes_the_shapes_that_reed_solomon_simd_takes() {
    let near = |count: u32| [count - 1, count, count + 1];
    let counts = Vec::from_iter((1..=16).flat_map(|bits| {
        near(1 << bits).into_iter().chain(near(65_538 - (1 << bits)).map(|count| count.max(3) - 2))
    }));
    for (&k, &p) in counts.iter().flat_map(|k| counts.iter().map(move |p| (k, p))) {
        let is_taken = reed_solomon_simd::ReedSolomonEncoder::supports(k as usize, p as usize);
        assert_eq!(BlockParams::new(Scheme::RsLeopard, k, p, 2).is_ok(), is_taken, "{k} + {p}");
    }
}

#[test]
fn the_limits_are_named() {
    for scheme in [Scheme::RsBackblaze, Scheme::RsIsal] {
        assert!(refusal(BlockParams::new(scheme, 200, 57, 1)).contains("at most 256"));
    }
    let odd = "symbol size (T) is 1317, but rs-leopard needs a multiple of 2";
    assert_eq!(refusal(BlockParams::new(Scheme::RsLeopard, 3, 2, 1317)), odd);
    for length in [0, 100_000] {
        let choices = Oti::builder(Scheme::RsLeopard, length).repair(Repair::Symbols(3));
        assert_eq!(refusal(choices.clone().symbol_size(1317).build()), odd);
        assert_eq!(choices.payload_size(1317).build().unwrap().symbol_size(), 1316);
    }
}

#[test]
fn the_oti_of_the_raptorq_crate_is_derived_exactly() {
    let mut random = Rng::with_seed(9);
    let named = [(6_000_000, 1316), (100_000, 1316), (6_000_000, 1400), (1, 1), (1 << 32, 65_535)];
    let others = (0..3000).map(|round| {
        let mtu = if round < 200 { round + 1 } else { random.u16(1..=u16::MAX >> (round % 8)) };
        let most = (u64::from(mtu) << 23) >> random.u32(..24);
        (random.u64(1..=most), mtu)
    });
    for (length, mtu) in named.into_iter().chain(others) {
        let ours = Oti::builder_like_raptorq_crate(length, mtu).repair(Repair::Symbols(5)).build();
        let theirs = raptorq::ObjectTransmissionInformation::with_defaults(length, mtu);
        match ours {
            Ok(ours) => assert_eq!(
                ours.to_standard_bytes().unwrap(),
                theirs.serialize(),
                "{length} at {mtu}"
            ),
            // The crate cuts a count of over 255 blocks to one byte.
            Err(error) => assert!(
                error.to_string().contains("source blocks (Z)"),
                "{length} at {mtu}: {error}"
            ),
        }
    }
    for (length, mtu) in [(100_000, 1316), (11_000_000, 1400)] {
        let data = bytes(length, 10);
        let oti = Oti::builder_like_raptorq_crate(length as u64, mtu).build().unwrap();
        let theirs = raptorq::ObjectTransmissionInformation::with_defaults(length as u64, mtu);
        let mut receiver = raptorq::Decoder::new(theirs);
        let packets = fecund::encode(&oti, &data).unwrap();
        let mut outcomes = packets[3..]
            .iter()
            .map(|packet| receiver.decode(raptorq::EncodingPacket::deserialize(packet)));
        assert!(outcomes.find_map(|outcome| outcome) == Some(data));
    }
}
