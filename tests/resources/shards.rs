//! The memory of the calls for shards.

use fecund::{Engine, Scheme, ShardCoder};

const SCHEMES: [Scheme; 5] = [
    Scheme::RsCauchy,
    Scheme::RsVandermonde,
    Scheme::RsBackblaze,
    Scheme::RsIsal,
    Scheme::RsLeopard,
];

#[test]
fn a_warm_coder_allocates_nothing() {
    for (scheme, (k, p)) in
        SCHEMES.into_iter().flat_map(|scheme| [(scheme, (10, 4)), (scheme, (100, 60))])
    {
        let coder = ShardCoder::new(&Engine::new(), scheme, k, p).unwrap();
        let mut shards = vec![vec![7; 3000]; k + p];
        let mut spare = vec![0; 3000];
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

#[test]
fn one_rebuild_makes_room_for_every_pattern_of_loss() {
    let mut random = fastrand::Rng::with_seed(1);
    let shapes =
        [(2, 2, 9000), (10, 4, 64), (7, 90, 100), (33, 33, 5000), (200, 55, 8192), (130, 65, 2)];
    let small = SCHEMES.into_iter().flat_map(|scheme| shapes.map(|shape| (scheme, shape)));
    let large = [(1000, 300, 64), (20, 900, 130)].map(|shape| (Scheme::RsLeopard, shape));
    for (scheme, (k, p, size)) in small.chain(large) {
        let coder = ShardCoder::new(&Engine::new(), scheme, k, p).unwrap();
        let mut shards = vec![vec![0; size]; k + p];
        let mut order = Vec::from_iter(0..k + p);
        coder.rebuild_all(&mut shards, &[k]).unwrap();
        for _ in 0..30 {
            random.shuffle(&mut order);
            let missing = &order[..random.usize(1..=p)];
            let rebuild = || coder.rebuild_all(&mut shards, missing).unwrap();
            assert_eq!(
                allocation_counter::measure(rebuild).count_total,
                0,
                "{coder:?} without {missing:?}"
            );
        }
    }
}
