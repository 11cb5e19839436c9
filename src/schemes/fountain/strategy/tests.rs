//! Every strategy against every other.

use fecund_kernels::{Program, Symbols, Workspace};

use super::*;
use crate::plan::execute;
use crate::schemes::Scheme;

const SIZE: usize = 5;

fn run(plan: &Program, block: &mut [u8], repair: &mut [u8]) {
    let (block, repair) = (Symbols::exclusive(block, SIZE), Symbols::exclusive(repair, SIZE));
    execute(Default::default(), plan, block, repair, &mut Workspace::default(), Default::default());
}

/// Checks that every strategy gives the same bytes and the same verdict.
pub(crate) fn check_every_strategy<P: Parameters>(scheme: Scheme) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut failures = 0;
    for (k, lost, surplus, trials) in [
        (1, 1, 0, 300),
        (10, 10, 0, 600),
        (11, 3, 0, 600),
        (20, 6, 12, 100),
        (100, 40, 0, 50),
        (100, 40, 18, 20),
        (1090, 17, 1, 3),
        (1101, 35, 0, 3),
        (1500, 600, 2, 2),
        (9000, 2, 0, 2),
        (20_000, 40, 30, 1),
    ] {
        let k = scheme.max_source_symbols().min(k);
        let padded = P::new(k).padded();
        let layer = Layer { source: 0..padded, repair: padded..1 << 30 };
        let code = Fountain { source_symbols: k, ..Fountain::<P>::new(&[layer]) };
        let mut source: Vec<u8> = (0..k as usize * SIZE).map(|_| random.u8(..)).collect();
        let (mut planner, count) = (Planner::default(), lost + surplus);
        let loaders = [Fountain::load_in_one_pass, Fountain::load_in_two_passes];
        let [first, second] = loaders.map(|load| {
            let unknowns = code.intermediates().computed;
            let mut symbols = vec![0xEE; unknowns as usize * SIZE];
            planner.plan.reset(k, unknowns);
            load(&code, &mut planner).unwrap();
            run(&planner.plan, &mut source, &mut symbols);
            symbols
        });
        assert!(first == second, "K = {k}");
        let spread = ((1 << scheme.facts().esi_bits) - k) / count;
        for _ in 0..trials {
            let esis: Vec<u32> =
                (0..count).map(|i| k + spread * i + random.u32(..spread)).collect();
            let encoders = [
                Fountain::encode_densely,
                Fountain::encode_nearly_binary,
                Fountain::encode_in_one_pass,
                Fountain::encode_in_two_passes,
            ];
            let [mut repair, others @ ..] = encoders.map(|encode| {
                let mut repair = vec![0xEE; esis.len() * SIZE];
                planner.plan.reset(k, count);
                encode(&code, &esis, &mut planner).unwrap();
                run(&planner.plan, &mut source, &mut repair);
                repair
            });
            assert!(others.iter().all(|other| *other == repair), "K = {k}");

            let mut missing: Vec<u32> = (0..k).collect();
            random.shuffle(&mut missing);
            missing.truncate(lost as usize);
            missing.sort();
            let received: Vec<_> =
                (0..).zip(&esis).map(|(i, &esi)| (esi, Slot::new(Bank::Repair, i))).collect();
            let losses =
                Losses { missing: &missing, received: &received, layers: 1, intermediates: None };
            let decoders = [
                Fountain::recover_densely,
                Fountain::recover_nearly_binary,
                Fountain::recover_by_encoding,
                Fountain::recover_by_solving,
            ];
            let outcomes = decoders.map(|recover| {
                planner.plan.reset(k, count);
                recover(&code, losses, &mut planner)?;
                let mut block = source.clone();
                missing.iter().for_each(|&esi| block[esi as usize * SIZE..][..SIZE].fill(0xEE));
                run(&planner.plan, &mut block, &mut repair);
                assert!(block == source, "K = {k}");
                Ok::<_, Stall>(())
            });
            assert_eq!(outcomes, [outcomes[0]; 4]);
            failures += usize::from(outcomes[0].is_err());
        }
    }
    assert!(failures > 0, "no trial was rank-deficient");
}
