//! The two layer-aware codes, through the interface that they share.

use fastrand::Rng;
use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Code, Decoding, Engine, Oti, Repair, Scheme, Setting,
};

use crate::common::{Sample, bytes, refusal};

const SIZE: usize = 12;

struct Layered {
    params: BlockParams,
    source: Vec<u8>,
    encoder: BlockEncoder,
}

impl Layered {
    fn new(scheme: Scheme, sizes: &[u32]) -> Self {
        let code = Code::new(scheme).with_list(Setting::Layers, sizes).unwrap();
        let code = if scheme == Scheme::FfLdgm {
            code.with(Setting::N1, 6).unwrap().with(Setting::Division, 2).unwrap()
        } else {
            code
        };
        let k = sizes.iter().sum();
        let params = BlockParams::new(code, k, k, SIZE).unwrap();
        let source = bytes(params.block_size(), 1);
        let mut encoder = BlockEncoder::new(&Engine::new(), &params).unwrap();
        encoder.load(&source).unwrap();
        Self { params, source, encoder }
    }

    fn symbol(&self, esi: u32) -> [u8; SIZE] {
        let mut symbol = [0; SIZE];
        self.encoder.symbol(esi, &mut symbol).unwrap();
        symbol
    }

    /// Gives a decoder, for each layer, all source symbols but so many, and so many repair symbols.
    fn feed(&self, decoder: &mut BlockDecoder, lost_and_repair: &[(usize, usize)]) {
        for (layer, &(lost, repair)) in self.params.layers().iter().zip(lost_and_repair) {
            for esi in layer.source.clone().skip(lost).chain(layer.repair.clone().take(repair)) {
                decoder.store(esi, &self.symbol(esi)).unwrap();
            }
        }
    }

    /// The number of layers that decode.
    fn decoded(&self, decoder: &mut BlockDecoder) -> usize {
        let bytes = decoder.decode_layers().unwrap();
        assert!(self.source.starts_with(bytes));
        self.params
            .layers()
            .iter()
            .filter(|layer| layer.source.end as usize * SIZE <= bytes.len())
            .count()
    }

    fn layers_from(&self, lost_and_repair: &[(usize, usize)]) -> usize {
        let mut decoder = BlockDecoder::new(&Engine::new(), &self.params).unwrap();
        self.feed(&mut decoder, lost_and_repair);
        self.decoded(&mut decoder)
    }
}

#[test]
fn every_layer_that_can_be_decoded_is() {
    for scheme in [Scheme::RaptorQLa, Scheme::FfLdgm] {
        let block = Layered::new(scheme, &[40, 50, 60]);
        assert_eq!(block.layers_from(&[(5, 40)]), 1, "{scheme}: the base layer alone");
        assert_eq!(block.layers_from(&[(5, 40), (5, 50), (30, 20)]), 2, "{scheme}");
        assert_eq!(block.layers_from(&[(5, 40), (20, 0), (30, 35)]), 1, "{scheme}");
        assert_eq!(block.layers_from(&[(10, 2)]), 0, "{scheme}");
        assert_eq!(
            block.layers_from(&[(10, 2), (2, 50)]),
            2,
            "{scheme}: the enhancement rescues the base"
        );
        assert_eq!(block.layers_from(&[(10, 0), (10, 0), (2, 60)]), 3, "{scheme}");
        assert_eq!(
            block.layers_from(&[(0, 40), (0, 50), (1, 0)]),
            2,
            "{scheme}: lower repair cannot help upwards"
        );

        let mut decoder = BlockDecoder::new(&Engine::new(), &block.params).unwrap();
        for (layers, arrival) in [&[(5, 40)][..], &[(40, 0), (5, 50)], &[(40, 0), (50, 0), (5, 60)]]
            .into_iter()
            .enumerate()
        {
            block.feed(&mut decoder, arrival);
            assert_eq!(
                block.decoded(&mut decoder),
                layers + 1,
                "{scheme}: one layer after another"
            );
        }
    }
}

#[test]
fn layers_decode_iteratively_too() {
    let block = Layered::new(Scheme::FfLdgm, &[100, 100]);
    let mut decoder = BlockDecoder::new(&Engine::new(), &block.params).unwrap();
    decoder.set_decoding(Decoding::Iterative).unwrap();
    block.feed(&mut decoder, &[(5, 100), (60, 10)]);
    assert_eq!(block.decoded(&mut decoder), 1);
}

#[test]
fn the_base_layer_is_the_plain_code() {
    let block = Layered::new(Scheme::RaptorQLa, &[33, 70]);
    let plain = raptorq::SourceBlockEncoder::new(
        0,
        &raptorq::ObjectTransmissionInformation::new(0, SIZE as u16, 0, 1, 1),
        &block.source[..33 * SIZE],
    );
    for (esi, packet) in block.params.layers()[0].repair.clone().zip(plain.repair_packets(0, 20)) {
        assert_eq!(block.symbol(esi), packet.data());
    }

    let block = Layered::new(Scheme::FfLdgm, &[33, 70]);
    let plain =
        Code::new(Scheme::FfLdgm).with(Setting::N1, 6).unwrap().with(Setting::Division, 2).unwrap();
    let plain = Sample::new(&BlockParams::new(plain, 33, 33, SIZE).unwrap(), 1);
    assert_eq!(plain.source[..33 * SIZE - 8], block.source[..33 * SIZE - 8]);
    let mut repair = vec![0; 33 * SIZE];
    BlockEncoder::new(&Engine::new(), &plain.params)
        .unwrap()
        .encode(&block.source[..33 * SIZE], 33, &mut repair)
        .unwrap();
    assert!(block.params.layers()[0].repair.clone().flat_map(|esi| block.symbol(esi)).eq(repair));
}

#[test]
fn many_layers_decode_from_the_top_flow() {
    let block = Layered::new(Scheme::RaptorQLa, &[7; 40]);
    assert_eq!(block.layers_from(&[[(1, 0); 39].as_slice(), &[(1, 44)]].concat()), 40);
}

#[test]
fn layered_objects_survive_their_expected_loss() {
    let data = bytes(100_000, 2);
    let mut random = Rng::with_seed(2);
    for scheme in [Scheme::RaptorQLa, Scheme::FfLdgm] {
        let code = Code::new(scheme).with_list(Setting::Layers, &[100, 30, 200]).unwrap();
        let oti = Oti::builder(&code, 100_000)
            .symbol_size(90)
            .repair(Repair::ExpectedLoss(0.1))
            .build()
            .unwrap();
        let sizes: Vec<_> =
            (0..oti.blocks()).map(|block| oti.block(block).unwrap().layers().len()).collect();
        assert_eq!(sizes, [3, 3, 3, 2]);
        let (oti, packets) =
            (Oti::from_bytes(&oti.to_bytes()).unwrap(), fecund::encode(&oti, &data).unwrap());
        for _ in 0..30 {
            assert!(
                fecund::decode(&oti, packets.iter().filter(|_| random.f64() > 0.1))
                    == Ok(data.clone())
            );
        }
        assert!(refusal(BlockParams::new(&code, 331, 100, 4)).contains("layers add up to 330"));
    }
    assert!(refusal(BlockParams::new(Scheme::RaptorQLa, 56_404, 1, 1)).contains("in a layer"));
}
