//! Protects a stream of a base layer and an enhancement layer, with both layer-aware codes.
//!
//! The enhancement layer's repair covers the base layer too, so its surplus can rescue a base
//! layer that lost too much. Where it cannot, the viewer still gets what decodes.

use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Channel, Code, Engine, Result, Scheme, Setting,
};

const LAYERS: [u32; 2] = [100, 300];
const REPAIR: [usize; 2] = [30, 90];
const SYMBOL_SIZE: usize = 1200;
const BLOCKS: u32 = 200;
const LOSS: f64 = 0.2;

fn main() -> Result<()> {
    let engine = Engine::new();
    for scheme in [Scheme::RaptorQLa, Scheme::FfLdgm] {
        let code = Code::new(scheme).with_list(Setting::Layers, &LAYERS)?;
        let params = BlockParams::new(
            code,
            LAYERS.iter().sum(),
            REPAIR.iter().sum::<usize>() as u32,
            SYMBOL_SIZE,
        )?;
        let mut encoder = BlockEncoder::new(&engine, &params)?;
        let mut decoder = BlockDecoder::new(&engine, &params)?;
        let mut link = Channel::independent(LOSS, 1)?;
        let mut symbol = [0; SYMBOL_SIZE];
        // Blocks by the number of layers that they gave.
        let mut outcomes = [0; 3];
        for number in 0..BLOCKS {
            let block: Vec<u8> =
                (number..).take(params.block_size()).map(|i| (i % 251) as u8).collect();
            encoder.load(&block)?;
            decoder.reset();
            for (layer, repair) in params.layers().iter().zip(REPAIR) {
                for esi in layer.source.clone().chain(layer.repair.clone().take(repair)) {
                    encoder.symbol(esi, &mut symbol)?;
                    if !link.loses_next() {
                        decoder.store(esi, &symbol)?;
                    }
                }
            }
            let decoded = decoder.decode_layers()?;
            assert!(block.starts_with(decoded));
            outcomes[params
                .layers()
                .iter()
                .filter(|layer| layer.source.end as usize * SYMBOL_SIZE <= decoded.len())
                .count()] += 1;
        }
        let [nothing, base, both] = outcomes;
        println!(
            "{scheme}: of {BLOCKS} blocks, {both} gave both layers, {base} the base layer and {nothing} nothing"
        );
    }
    Ok(())
}
