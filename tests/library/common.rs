use fastrand::Rng;
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code, Engine, Error, Scheme, Setting};

pub(crate) fn bytes(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Every scheme with working settings, and variants that take other paths through the engine.
pub(crate) fn codes() -> Vec<Code> {
    let variants = [
        code(Scheme::LdpcStaircase, &[(Setting::N1, 7), (Setting::Group, 3)]),
        code(Scheme::FfLdgm, &[(Setting::Division, 3), (Setting::FieldEntries, 2)]),
        code(
            Scheme::FfLdgm,
            &[
                (Setting::RateAdaptive, 1),
                (Setting::MotherColumns, 9),
                (Setting::MotherRows, 6),
                (Setting::N1, 5),
            ],
        ),
        Code::new(Scheme::FfLdgm).with_list(Setting::Layers, &[25, 35]).unwrap(),
        code(Scheme::Smpte2022, &[(Setting::Columns, 4), (Setting::Rows, 7)]),
        code(Scheme::Gldpc, &[(Setting::Triangle, 1), (Setting::Regular, 1)]),
    ];
    Scheme::ALL.iter().map(|&scheme| Code::new(scheme)).chain(variants).collect()
}

pub(crate) fn code(scheme: Scheme, settings: &[(Setting, u32)]) -> Code {
    settings
        .iter()
        .fold(Code::new(scheme), |code, &(setting, value)| code.with(setting, value).unwrap())
}

/// The source symbols in a full block, for a code whose settings fix that.
pub(crate) fn fixed_source_symbols(code: &Code) -> Option<u32> {
    let matrix = || Some(code.get(Setting::Columns)? * code.get(Setting::Rows)?);
    code.list(Setting::Layers).iter().copied().reduce(|sum, layer| sum + layer).or_else(matrix)
}

/// The least symbol size from `size` on that the code takes.
pub(crate) fn usable_size(code: &Code, size: usize) -> usize {
    if code.scheme() == Scheme::RsLeopard { size.next_multiple_of(2) } else { size }
}

/// A block of about `k` symbols of about `size` bytes with ample repair, as a sender would choose it.
pub(crate) fn params(code: &Code, k: u32, size: usize) -> BlockParams {
    let size = usable_size(code, size);
    let k = k
        .min(fixed_source_symbols(code).unwrap_or(u32::MAX))
        .min(code.scheme().max_source_symbols() * 2 / 5);
    let choices = fecund::Oti::builder(code, u64::from(k) * size as u64).symbol_size(size);
    let choices =
        if fixed_source_symbols(code).is_some() { choices } else { choices.block_symbols(k) };
    let oti = choices
        .clone()
        .repair(fecund::Repair::Symbols(k + 24))
        .build()
        .or_else(|_| choices.build());
    oti.unwrap().block(0).unwrap().clone()
}

/// A block with all its symbols.
pub(crate) struct Sample {
    pub(crate) params: BlockParams,
    pub(crate) source: Vec<u8>,
    pub(crate) repair: Vec<u8>,
}

impl Sample {
    pub(crate) fn new(params: &BlockParams, seed: u64) -> Self {
        let source = bytes(params.block_size(), seed);
        let mut repair = vec![0; params.repair_symbols() as usize * params.repair_symbol_size()];
        let encoder = BlockEncoder::new(&Engine::new(), params).unwrap();
        encoder.encode(&source, params.source_symbols(), &mut repair).unwrap();
        Self { params: params.clone(), source, repair }
    }

    pub(crate) fn k(&self) -> u32 {
        self.params.source_symbols()
    }

    pub(crate) fn n(&self) -> u32 {
        self.k() + self.params.repair_symbols()
    }

    pub(crate) fn symbol(&self, esi: u32) -> &[u8] {
        let (bytes, index, size) = match esi.checked_sub(self.k()) {
            None => (&self.source, esi, self.params.symbol_size()),
            Some(index) => (&self.repair, index, self.params.repair_symbol_size()),
        };
        &bytes[index as usize * size..][..size]
    }

    pub(crate) fn decoder(
        &self,
        engine: &Engine,
        esis: impl IntoIterator<Item = u32>,
    ) -> BlockDecoder {
        let mut decoder = BlockDecoder::new(engine, &self.params).unwrap();
        self.feed(&mut decoder, esis);
        decoder
    }

    pub(crate) fn feed(&self, decoder: &mut BlockDecoder, esis: impl IntoIterator<Item = u32>) {
        for esi in esis {
            decoder.store(esi, self.symbol(esi)).unwrap();
        }
    }

    /// Whether the symbols decode. Wrong data, or any error but a lack of symbols, panics.
    pub(crate) fn decodes(&self, decoder: &mut BlockDecoder) -> bool {
        match decoder.decode() {
            Ok(block) => assert!(block == self.source, "wrong data: {:?}", self.params),
            Err(Error::NotEnough { lacking, .. }) => assert!(lacking > 0),
            Err(error) => panic!("{error}"),
        }
        decoder.is_complete()
    }
}

/// Each symbol's coefficients on the source symbols, found by encoding unit vectors, and plain
/// Gaussian elimination on them.
pub(crate) struct RankOracle {
    rows: Vec<Vec<Vec<u8>>>,
    columns: usize,
}

impl RankOracle {
    pub(crate) fn new(params: &BlockParams) -> Self {
        let division =
            params.code().scheme().settings().find(|setting| setting.name() == "division");
        let parts = division.and_then(|setting| params.code().get(setting)).unwrap_or(1) as usize;
        let k = params.source_symbols();
        let p = params.repair_symbols();
        let columns = k as usize * parts;
        if params.code().scheme() == Scheme::RsLeopard {
            // Its field is another. Any K symbols must do, as they do for a Cauchy matrix.
            return Self::new(&BlockParams::new(Scheme::RsCauchy, k, p, 1).unwrap());
        }
        let wide = BlockParams::new(params.code(), k, p, columns * parts).unwrap();
        let mut symbols = vec![0; (k + p) as usize * parts * columns];
        let (source, repair) = symbols.split_at_mut(columns * columns);
        source.iter_mut().step_by(columns + 1).for_each(|entry| *entry = 1);
        BlockEncoder::new(&Engine::new(), &wide).unwrap().encode(source, k, repair).unwrap();
        let rows = symbols
            .chunks(parts * columns)
            .map(|symbol| symbol.chunks(columns).map(<[u8]>::to_vec).collect());
        Self { rows: rows.collect(), columns }
    }

    pub(crate) fn is_full_rank(&self, esis: &[u32]) -> bool {
        use fecund_kernels::gf256::{inv, mul};
        let mut rows: Vec<_> =
            esis.iter().flat_map(|&esi| self.rows[esi as usize].clone()).collect();
        (0..self.columns).all(|column| {
            let Some(found) = rows.iter().position(|row| row[column] != 0) else { return false };
            let pivot = rows.swap_remove(found);
            for row in rows.iter_mut().filter(|row| row[column] != 0) {
                let factor = mul(row[column], inv(pivot[column]));
                row.iter_mut().zip(&pivot).for_each(|(entry, &above)| *entry ^= mul(above, factor));
            }
            true
        })
    }
}

/// The message of an error that is expected.
#[track_caller]
pub(crate) fn refusal<T>(outcome: fecund::Result<T>) -> String {
    outcome.err().expect("it was accepted").to_string()
}
