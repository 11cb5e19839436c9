//! The bytes do not depend on the threads or the kernel.

use fecund::{
    BlockEncoder, BlockParams, Engine, Kernel, ObjectDecoder, ObjectEncoder, Oti, Repair, Scheme,
    Setting,
};

use crate::common::{Sample, bytes, codes, params};

fn engines() -> Vec<Engine> {
    let threads = [2, 3, 7].map(|threads| Engine::new().with_threads(threads).unwrap());
    let forced = Kernel::available().map(|kernel| threads[0].clone().with_kernel(kernel));
    forced
        .chain(threads.clone())
        .chain([Engine::new().with_current_rayon_pool(), Engine::new().with_cache_bytes(0)])
        .collect()
}

#[test]
fn one_large_block_splits_by_strips() {
    let engines = engines();
    let largest = BlockParams::new(Scheme::RaptorQ, 12_000, 1300, 1399).unwrap();
    for params in codes().iter().map(|code| params(code, 100, 65_531)).chain([largest]) {
        let sample = Sample::new(&params, 1);
        for engine in &engines {
            let mut repair = vec![0; sample.repair.len()];
            BlockEncoder::new(engine, &params)
                .unwrap()
                .encode(&sample.source, sample.k(), &mut repair)
                .unwrap();
            assert!(repair == sample.repair, "{params:?} on {engine:?}");
            assert!(
                sample.decodes(&mut sample.decoder(engine, sample.k() / 10..sample.n())),
                "{params:?}"
            );
        }
    }
}

#[test]
fn many_blocks_spread_over_threads() {
    let data = bytes(9_000_001, 2);
    let oti = Oti::builder(Scheme::RaptorQ, data.len() as u64)
        .block_symbols(500)
        .repair(Repair::Ratio(0.3))
        .build()
        .unwrap();
    let packets = fecund::encode(&oti, &data).unwrap();
    for engine in engines() {
        let mut encoder = ObjectEncoder::new(&engine, &oti, &data).unwrap();
        assert!(
            encoder.packets().unwrap().map(|packet| packet.to_vec()).eq(packets.iter().cloned()),
            "{engine:?}"
        );
        let mut decoder = ObjectDecoder::new(&engine, &oti).unwrap();
        packets[1500..].iter().for_each(|packet| _ = decoder.store(packet).unwrap());
        decoder.decode().unwrap();
        decoder.reset();
        assert!(decoder.push_all(&[&packets[1500..3000], &[vec![1, 2]]].concat()).is_err());
        decoder.push_all(&packets[3000..]).unwrap();
        assert!(decoder.is_complete() && decoder.finish().as_ref() == Ok(&data), "{engine:?}");
    }
}

#[test]
fn it_runs_in_the_callers_pool() {
    let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, 5000, 600, 1280).unwrap(), 3);
    let engine = Engine::new().with_current_rayon_pool();
    rayon::ThreadPoolBuilder::new().num_threads(5).build().unwrap().install(|| {
        assert_eq!(engine.threads(), 5);
        assert!(sample.decodes(&mut sample.decoder(&engine, 500..sample.n())));
    });
    assert_eq!(Engine::new().threads(), 1);
}

#[test]
fn coders_cross_threads() {
    fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(
        Engine,
        BlockEncoder,
        fecund::BlockDecoder,
        ObjectEncoder<Vec<u8>>,
        ObjectDecoder,
        Oti,
        fecund::Error,
    )>();
    let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, 100, 400, 64).unwrap(), 4);
    let mut encoder = BlockEncoder::new(&Engine::new(), &sample.params).unwrap();
    encoder.load(&sample.source).unwrap();
    std::thread::scope(|scope| {
        for first in 0..4 {
            let encoder = &encoder;
            let sample = &sample;
            let mut symbol = [0; 64];
            scope.spawn(move || {
                for esi in (first..sample.n()).step_by(4) {
                    encoder.symbol(esi, &mut symbol).unwrap();
                    assert_eq!(symbol, sample.symbol(esi));
                }
            });
        }
    });
}

#[test]
fn a_batch_for_one_large_block_is_planned_while_it_is_stored() {
    let engine = Engine::new().with_threads(2).unwrap();
    for code in codes().into_iter().filter(|code| code.get(Setting::Group).unwrap_or(1) == 1) {
        let params = params(&code, 100, 65_531);
        let k = params.source_symbols() as usize;
        let data = bytes(params.block_size() - 1000, 5);
        let choices = Oti::builder(&code, data.len() as u64).symbol_size(params.symbol_size());
        let oti = choices
            .clone()
            .repair(Repair::Ratio(1.3))
            .build()
            .or_else(|_| choices.build())
            .unwrap();
        let packets = fecund::encode(&oti, &data).unwrap();
        // Some already there, some lost, some twice. Then repair alone, and then too few.
        let twice = [&packets[8..], &packets[k - 3..k + 1]].concat();
        let too_few = [&packets[5..k], &vec![packets[k].clone(); 9]].concat();
        for (early, batch) in [(0..5, &twice[..]), (0..0, &packets[k..]), (0..0, &too_few)] {
            let mut decoders =
                [&engine, &Engine::new()].map(|engine| ObjectDecoder::new(engine, &oti).unwrap());
            for decoder in &mut decoders {
                decoder.push_all(&packets[early.clone()]).unwrap();
                decoder.push_all(batch).unwrap();
            }
            let [threaded, plain] = decoders.each_ref().map(|decoder| decoder.status().remove(0));
            assert_eq!(
                (threaded.complete, threaded.lacking, threaded.source_received),
                (plain.complete, plain.lacking, plain.source_received),
                "{code}"
            );
            decoders[0].push_all(&packets).unwrap();
            assert!(decoders[0].finish().unwrap() == data, "{code}");
        }
    }
}

#[test]
fn a_thread_can_still_encode_while_its_own_values_are_dropped() {
    struct EncodesOnDrop(Oti, std::sync::mpsc::Sender<Vec<Vec<u8>>>);
    impl Drop for EncodesOnDrop {
        fn drop(&mut self) {
            self.1.send(fecund::encode(&self.0, &[7; 5000]).unwrap()).unwrap();
        }
    }
    thread_local!(static LAST_WORDS: std::cell::OnceCell<EncodesOnDrop> = const { std::cell::OnceCell::new() });

    let oti = Oti::builder(Scheme::RaptorQ, 5000).build().unwrap();
    let (sender, packets) = std::sync::mpsc::channel();
    let thread = std::thread::spawn(move || {
        LAST_WORDS.with(|cell| _ = cell.set(EncodesOnDrop(oti.clone(), sender)));
        fecund::encode(&oti, &[7; 5000]).unwrap()
    });
    assert_eq!(thread.join().unwrap(), packets.recv().unwrap());
}
