//! The memory of the calls for shards.

use fecund::{Engine, Scheme, ShardCoder};

#[test]
fn a_warm_coder_allocates_nothing() {
    let schemes = [
        Scheme::RsCauchy,
        Scheme::RsVandermonde,
        Scheme::RsBackblaze,
        Scheme::RsIsal,
        Scheme::RsLeopard,
    ];
    for (scheme, (k, p)) in
        schemes.into_iter().flat_map(|scheme| [(scheme, (10, 4)), (scheme, (100, 60))])
    {
        let coder = ShardCoder::new(&Engine::new(), scheme, k, p).unwrap();
        let (mut shards, mut spare) = (vec![vec![7; 3000]; k + p], vec![0; 3000]);
        let patterns = [1, 3, p].map(|lost| Vec::from_iter((0..lost).map(|index| 2 * index + 1)));
        let mut round = || {
            let (data, parity) = shards.split_at_mut(k);
            coder.encode(&*data, &mut *parity).unwrap();
            assert!(coder.verify(&*data, &*parity).unwrap());
            if scheme != Scheme::RsLeopard {
                coder.update(0, &data[0], &data[1], parity).unwrap();
            }
            for missing in &patterns {
                coder.rebuild_all(&mut shards, missing).unwrap();
                coder.rebuild_data(&mut shards, missing).unwrap();
            }
            coder.rebuild(shards.iter().enumerate().skip(p), [(0, &mut spare)]).unwrap();
        };
        round();
        assert_eq!(allocation_counter::measure(round).count_total, 0, "{coder:?}");
    }
}
