//! The calls for shards.

use fastrand::Rng;
use fecund::{BlockParams, Engine, Error, Scheme, ShardCoder};

use crate::common::{Sample, bytes, refusal};

const SCHEMES: [Scheme; 5] = [
    Scheme::RsCauchy,
    Scheme::RsVandermonde,
    Scheme::RsBackblaze,
    Scheme::RsIsal,
    Scheme::RsLeopard,
];

/// A coder, and the shards that the block encoder makes.
fn stripe(engine: &Engine, scheme: Scheme, [k, p, size]: [usize; 3]) -> (ShardCoder, Vec<Vec<u8>>) {
    let sample = Sample::new(&BlockParams::new(scheme, k as u32, p as u32, size).unwrap(), 1);
    let shards = (0..sample.n()).map(|esi| sample.symbol(esi).to_vec()).collect();
    (ShardCoder::new(engine, scheme, k, p).unwrap(), shards)
}

fn stripes() -> impl Iterator<Item = (ShardCoder, Vec<Vec<u8>>)> {
    let shapes = [
        [1, 1, 2],
        [1, 9, 70],
        [4, 2, 300_002],
        [12, 4, 1316],
        [32, 32, 4100],
        [100, 20, 62],
        [40, 200, 130],
    ];
    let all = SCHEMES.into_iter().flat_map(move |scheme| shapes.map(|shape| (scheme, shape)));
    all.chain([(Scheme::RsLeopard, [1000, 600, 514]), (Scheme::RsLeopard, [300, 2000, 66])])
        .map(|(scheme, shape)| stripe(&Engine::new(), scheme, shape))
}

#[test]
fn parity_is_encoded_and_any_changed_byte_fails_verification() {
    let mut random = Rng::with_seed(2);
    for (coder, mut shards) in stripes() {
        let k = coder.data_shards();
        let size = shards[0].len();
        let mut parity = vec![vec![0xEE; size]; coder.parity_shards()];
        coder.encode(&shards[..k], &mut parity).unwrap();
        assert!(parity == shards[k..], "{coder:?}");
        assert_eq!(coder.verify(&shards[..k], &parity), Ok(true));
        let last = shards.len() - 1;
        for (shard, at) in [(0, 0), (last, size - 1), (random.usize(..=last), random.usize(..size))]
        {
            shards[shard][at] ^= 4;
            assert_eq!(coder.verify(&shards[..k], &shards[k..]), Ok(false), "{coder:?}");
            shards[shard][at] ^= 4;
        }
    }
}

#[test]
fn any_k_shards_give_all_the_data_or_those_asked_for() {
    let mut random = Rng::with_seed(3);
    for (coder, whole) in stripes() {
        let k = coder.data_shards();
        let p = coder.parity_shards();
        let size = whole[0].len();
        for lost in [0, 1, random.usize(1..=p), p] {
            let mut order = Vec::from_iter(0..k + p);
            random.shuffle(&mut order);
            let (missing, present) = order.split_at(lost);
            let mut shards = whole.clone();
            for &index in missing {
                shards[index].fill(0xEE);
            }
            coder.rebuild_all(&mut shards, missing).unwrap();
            assert!(shards == whole, "{coder:?} without {missing:?}");

            for &index in missing {
                shards[index] = vec![0xEE; if index < k { size } else { 1 }];
            }
            coder.rebuild_data(&mut shards, missing).unwrap();
            assert!(shards[..k] == whole[..k]);
            assert!(missing.iter().all(|&index| index < k || shards[index] == [0xEE]));

            let wanted = &missing[..random.usize(..=lost)];
            let mut rebuilt = vec![vec![0xEE; size]; wanted.len()];
            let present = present.iter().map(|&index| (index, &whole[index]));
            coder.rebuild(present, wanted.iter().copied().zip(&mut rebuilt)).unwrap();
            assert!(rebuilt.iter().eq(wanted.iter().map(|&index| &whole[index])), "{coder:?}");
        }
    }
}

#[test]
fn updated_parity_is_that_of_the_new_data() {
    for (coder, mut shards) in stripes() {
        let (data, parity) = shards.split_at_mut(coder.data_shards());
        for index in [0, data.len() - 1] {
            let new = bytes(data[0].len(), 4 + index as u64);
            let outcome = coder.update(index, &data[index], &new, &mut *parity);
            if coder.scheme() == Scheme::RsLeopard {
                assert_eq!(refusal(outcome), "rs-leopard has no update of parity");
            } else {
                data[index] = new;
            }
            assert_eq!(coder.verify(&*data, &*parity), Ok(true), "{coder:?}");
        }
    }
}

#[test]
fn a_shard_of_another_size_is_refused_wherever_it_is() {
    for scheme in SCHEMES {
        let (coder, whole) = stripe(&Engine::new(), scheme, [3, 2, 8]);
        for (index, size) in (0..5).flat_map(|index| [0, 6, 10].map(|size| (index, size))) {
            let mut shards = whole.clone();
            shards[index].resize(size, 0);
            shards[1].fill(0xEE);
            let before = shards.clone();
            assert!(coder.rebuild_all(&mut shards, &[1]).is_err());
            assert!(coder.rebuild_data(&mut shards, &[1]).is_err());
            let (data, parity) = shards.split_at_mut(3);
            assert!(coder.verify(&*data, &*parity).is_err());
            assert!(coder.encode(&*data, &mut *parity).is_err());
            assert!(index == 2 || coder.update(0, &data[0], &data[1], &mut *parity).is_err());
            let present = [(0, &data[0]), (2, &data[2]), (3, &parity[0]), (4, &parity[1])];
            assert!(coder.rebuild(present, [(1, &mut data[1].clone())]).is_err());
            assert_eq!(shards, before);
        }
        assert!(refusal(coder.rebuild_all(&mut [[0; 0]; 5], &[1])).starts_with("shard size is 0"));
        assert_eq!(
            coder.encode(&[[1; 7]; 3], &mut [[0; 7]; 2]).is_ok(),
            scheme != Scheme::RsLeopard
        );
    }
}

#[test]
fn wrong_counts_and_numbers_are_refused() {
    let engine = Engine::new();
    let (coder, mut shards) = stripe(&engine, Scheme::RsBackblaze, [3, 2, 8]);
    let new = |scheme, k, p| refusal(ShardCoder::new(&engine, scheme, k, p));
    assert_eq!(new(Scheme::RaptorQ, 3, 2), "raptorq has no calls for shards");
    assert_eq!(
        new(Scheme::RsIsal, 256, 1),
        "number of data shards is 256, but must be from 1 to 255"
    );
    assert_eq!(
        new(Scheme::RsIsal, 250, 7),
        "number of parity shards is 7, but must be from 1 to 6"
    );
    for (k, p) in [(0, 1), (1, 0), (usize::MAX, 1), (1, usize::MAX), (40_000, 20_000)] {
        assert!(new(Scheme::RsLeopard, k, p).starts_with("number of"));
    }
    let shard = [0; 8];
    let mut buffer = [0; 8];
    let endless = || std::iter::repeat(&shard);
    assert_eq!(refusal(coder.verify(endless(), endless())), "number of data shards is more than 3");
    assert_eq!(
        refusal(coder.verify(&shards[..3], endless())),
        "number of parity shards is more than 2"
    );
    assert_eq!(
        refusal(coder.encode(&shards[..0], [&mut buffer])),
        "number of data shards is 0, but must be 3"
    );
    assert_eq!(
        refusal(coder.encode(&shards[..3], [&mut buffer])),
        "number of parity shards is 1, but must be 2"
    );
    assert_eq!(
        refusal(coder.rebuild_all(&mut shards[..4], &[0])),
        "number of shards is 4, but must be 5"
    );
    assert_eq!(
        refusal(coder.rebuild_all(&mut [shard; 6], &[0])),
        "number of shards is more than 5"
    );
    assert!(refusal(coder.rebuild_all(&mut shards, &[5])).starts_with("shard index is 5"));
    assert!(
        refusal(coder.update(3, &shard, &shard, &mut shards[3..]))
            .starts_with("data shard index is 3")
    );
    assert_eq!(
        refusal(coder.rebuild([(0, &shard)], [(0, &mut buffer)])),
        "shard index 0 is given twice"
    );
    assert!(matches!(
        coder.rebuild_all(&mut shards, &[0, 1, 3, 4]),
        Err(Error::NotEnough { lacking: 2, .. })
    ));
    assert_eq!(coder.rebuild_all(&mut shards, &[4, 0, 4]), Ok(()));
}

#[test]
fn threads_share_a_coder_and_split_large_shards() {
    let engine = Engine::new().with_threads(2).unwrap();
    for scheme in [Scheme::RsBackblaze, Scheme::RsLeopard] {
        let (coder, whole) = stripe(&engine, scheme, [40, 24, 200_006]);
        std::thread::scope(|scope| {
            for first in [0, 20] {
                let coder = &coder;
                let whole = &whole;
                scope.spawn(move || {
                    let mut shards = whole.clone();
                    let missing = Vec::from_iter(first..first + 24);
                    for &index in &missing {
                        shards[index].fill(0);
                    }
                    coder.rebuild_all(&mut shards, &missing).unwrap();
                    assert!(shards == *whole);
                });
            }
        });
    }
}
