//! `rs-isal` against Intel's ISA-L.

use std::fs::File;

use fecund::{Engine, Scheme, ShardCoder};

use crate::common::Desk;
use crate::{program, run};

#[test]
#[ignore = "needs gcc and libisal-dev"]
fn shards_cross_decode_with_isal() {
    let desk = Desk::new();
    let mut random = fastrand::Rng::with_seed(1);
    desk.write("isal.c", include_bytes!("isal.c"));
    run(&desk, "gcc -Wall -Werror isal.c -lisal -o isal");
    let counts = [1, 2, 4, 12, 17, 32, 64, 100, 128, 223, 255];
    for (k, p) in counts.into_iter().flat_map(|k| counts.map(|p| (k, p.min(256 - k)))) {
        let size = random.usize(1..700);
        let by_isal = |shards: &[Vec<u8>], indices: &[usize]| {
            desk.write(
                "given",
                &Vec::from_iter(indices.iter().flat_map(|&index| shards[index].clone())),
            );
            let indices = Vec::from_iter(indices.iter().map(usize::to_string)).join(" ");
            let mut command = program(&desk, &format!("env ./isal {k} {p} {size} {indices}"));
            let output = command.stdin(File::open(desk.path("given")).unwrap()).output().unwrap();
            assert!(output.status.success());
            Vec::from_iter(output.stdout.chunks(size).map(<[u8]>::to_vec))
        };
        let coder = ShardCoder::new(&Engine::new(), Scheme::RsIsal, k, p).unwrap();
        let mut ours = vec![vec![0; size]; k + p];
        let (data, parity) = ours.split_at_mut(k);
        for shard in data.iter_mut() {
            random.fill(shard);
        }
        coder.encode(&*data, parity).unwrap();
        let mut order = Vec::from_iter(0..k + p);
        let mut theirs = by_isal(&ours, &order[..k]);
        assert!(theirs == ours, "{k} + {p}");

        random.shuffle(&mut order);
        assert!(by_isal(&ours, &order[..k]) == ours, "{k} + {p}");
        order[k..].iter().for_each(|&index| theirs[index].fill(0));
        coder.rebuild_all(&mut theirs, &order[k..]).unwrap();
        assert!(theirs == ours, "{k} + {p}");
    }
}
