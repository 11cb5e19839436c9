//! Every strategy against every other.

use fastrand::Rng;
use fecund_kernels::{Kernel, Symbols, Workspace};

use super::*;
use crate::plan::execute;
use crate::schemes::Scheme;

/// A block with its code, and a planner for one kernel.
struct Bench<P> {
    code: Fountain<P>,
    source: Vec<u8>,
    size: usize,
    planner: Planner,
    /// One more than the highest ESI.
    esis: u32,
}

impl<P: Parameters> Bench<P> {
    fn new(scheme: Scheme, k: u32, size: usize, kernel: Kernel, random: &mut Rng) -> Self {
        let k = scheme.max_source_symbols().min(k);
        let padded = P::new(k).padded();
        let layer = Layer { source: 0..padded, repair: padded..1 << 30 };
        let mut planner = Planner::default();
        planner.kernel = kernel;
        Self {
            code: Fountain { source_symbols: k, ..Fountain::<P>::new(&[layer]) },
            source: (0..k as usize * size).map(|_| random.u8(..)).collect(),
            size,
            planner,
            esis: 1 << scheme.facts().esi_bits,
        }
    }

    fn run(&self, block: &mut [u8], repair: &mut [u8]) {
        let block = Symbols::exclusive(block, self.size);
        let repair = Symbols::exclusive(repair, self.size);
        let Planner { kernel, plan, .. } = &self.planner;
        execute(*kernel, plan, block, repair, &mut Workspace::default(), Default::default());
    }

    /// The `count` symbols that a strategy computes from the source.
    fn compute(
        &mut self,
        count: u32,
        plan: impl FnOnce(&Fountain<P>, &mut Planner) -> Result<(), Stall>,
    ) -> Vec<u8> {
        let mut symbols = vec![0xEE; count as usize * self.size];
        self.planner.plan.reset(self.code.source_symbols, count);
        plan(&self.code, &mut self.planner).unwrap();
        self.run(&mut self.source.clone(), &mut symbols);
        symbols
    }

    fn check_loading(&mut self) {
        let count = self.code.intermediates().computed;
        let [first, second] = [Fountain::load_in_one_pass, Fountain::load_in_two_passes]
            .map(|load| self.compute(count, load));
        assert!(first == second, "K = {} on {}", self.code.source_symbols, self.planner.kernel);
    }

    /// Checks that all give the same bytes and the same verdict, and returns whether they decode.
    fn check_coding(&mut self, lost: u32, surplus: u32, random: &mut Rng) -> bool {
        let k = self.code.source_symbols;
        let count = lost + surplus;
        let name = format!("K = {k} on {}", self.planner.kernel);
        let spread = (self.esis - k) / count;
        let esis = Vec::from_iter((0..count).map(|i| k + spread * i + random.u32(..spread)));
        let encoders = [
            Fountain::encode_densely,
            Fountain::encode_nearly_binary,
            Fountain::encode_in_one_pass,
            Fountain::encode_in_two_passes,
        ];
        let [mut repair, others @ ..] = encoders
            .map(|encode| self.compute(count, |code, planner| encode(code, &esis, planner)));
        assert!(others.iter().all(|other| *other == repair), "{name}");

        let mut missing = Vec::from_iter(0..k);
        random.shuffle(&mut missing);
        missing.truncate(lost as usize);
        missing.sort();
        let received = Vec::from_iter(in_repair_bank(&esis));
        let losses =
            Losses { missing: &missing, received: &received, layers: 1, intermediates: None };
        let decoders = [
            Fountain::recover_densely,
            Fountain::recover_nearly_binary,
            Fountain::recover_by_encoding,
            Fountain::recover_by_solving,
        ];
        let outcomes = decoders.map(|recover| {
            self.planner.plan.reset(k, count);
            recover(&self.code, losses, &mut self.planner)?;
            let mut block = self.source.clone();
            for &esi in &missing {
                block[esi as usize * self.size..][..self.size].fill(0xEE);
            }
            self.run(&mut block, &mut repair);
            assert!(block == self.source, "{name}");
            Ok::<_, Stall>(())
        });
        assert_eq!(outcomes, [outcomes[0]; 4]);
        outcomes[0].is_ok()
    }
}

/// Many patterns of loss, on short symbols.
pub(crate) fn check_every_strategy<P: Parameters>(scheme: Scheme) {
    let mut random = Rng::with_seed(1);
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
        let mut bench = Bench::<P>::new(scheme, k, 5, Kernel::best(), &mut random);
        bench.check_loading();
        failures += (0..trials).filter(|_| !bench.check_coding(lost, surplus, &mut random)).count();
    }
    assert!(failures > 0, "no trial was rank-deficient");
}

/// A few patterns, on symbols of up to several strips.
pub(crate) fn check_every_kernel<P: Parameters>(scheme: Scheme) {
    let mut random = Rng::with_seed(2);
    for kernel in Kernel::available() {
        for (k, lost, size) in [(11, 3, 2100), (100, 40, 900), (300, 20, 70), (1101, 35, 13)] {
            let mut bench = Bench::<P>::new(scheme, k, size, kernel, &mut random);
            bench.check_loading();
            assert!(bench.check_coding(lost, 20, &mut random));
        }
    }
}
