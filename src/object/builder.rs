//! How a sender chooses an object's parameters.

use super::Oti;
use super::reliability::{FAILURE_RATE, Losses, check_aims, least_repair, percent};
use crate::error::{Error, Result, check_range};
use crate::schemes::objects::{Division, Fields, partition};
use crate::schemes::{Code, Setting};

pub(crate) const USUAL_PAYLOAD_SIZE: usize = 1280;
const USUAL_LOSS: f64 = 0.1;

/// For codes that cannot be made as reliable as the default asks.
const FALLBACK_RATIO: f64 = 0.5;

/// Keeps the bookkeeping for a piece of a stream small when its blocks are tiny.
const MOST_BLOCKS: u32 = 6000;

const FEW_PACKETS: u64 = 256;

/// A small object gets small packets, so that little is padding and it has enough of them to
/// spread the losses.
pub(crate) fn payload_size_for(length: u64, largest: usize) -> usize {
    (length / 32).next_multiple_of(64).clamp(64, largest as u64) as usize
}

/// How much repair each block gets.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Repair {
    /// This many symbols.
    Symbols(u32),
    /// This many symbols for each source symbol, rounded up: 0.1 adds a tenth.
    Ratio(f64),
    /// Enough that the whole object fails less than once in a million, when each packet is lost
    /// independently with this probability. [`OtiBuilder::mean_burst`] and
    /// [`OtiBuilder::failure_rate`] change those two assumptions.
    ExpectedLoss(f64),
}

/// Chooses the parameters of an object. Whatever is not given gets a value that works.
///
/// ```
/// use fecund::{Oti, Repair, Scheme};
///
/// let oti = Oti::builder(Scheme::RaptorQ, 3_000_000)
///     .symbol_size(1000)
///     .block_symbols(1000)
///     .repair(Repair::Ratio(0.05))
///     .build()?;
/// assert_eq!((oti.blocks(), oti.block(0)?.repair_symbols()), (3, 50));
/// # Ok::<(), fecund::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct OtiBuilder {
    pub(crate) code: Code,
    length: u64,
    pub(crate) symbol_size: Option<usize>,
    pub(crate) payload_size: Option<usize>,
    pub(crate) division: Option<Division>,
    decoder_memory: Option<u64>,
    pub(crate) repair: Option<Repair>,
    mean_burst: f64,
    pub(crate) failure_rate: f64,
}

impl OtiBuilder {
    pub(super) fn new(code: Code, length: u64) -> Self {
        let (symbol_size, payload_size, division, decoder_memory, repair) = Default::default();
        Self {
            code,
            length,
            symbol_size,
            payload_size,
            division,
            decoder_memory,
            repair,
            mean_burst: 1.0,
            failure_rate: FAILURE_RATE,
        }
    }

    /// Changes the object's length, to use one set of choices for several objects.
    pub fn length(self, length: u64) -> Self {
        Self { length, ..self }
    }

    /// The most bytes of symbols in a packet, from which the symbol size follows. The payload ID
    /// comes on top. Default: 1280, or down to 64 for an object of under 40 kB.
    pub fn payload_size(self, bytes: usize) -> Self {
        Self { payload_size: Some(bytes), symbol_size: None, ..self }
    }

    /// The exact symbol size, in place of a payload size.
    pub fn symbol_size(self, bytes: usize) -> Self {
        Self { symbol_size: Some(bytes), payload_size: None, ..self }
    }

    /// The most source symbols in a block. Blocks are made as even as that allows.
    pub fn block_symbols(self, symbols: u32) -> Self {
        Self { division: Some(Division::Largest(symbols)), ..self }
    }

    /// The exact number of blocks, in place of their size.
    pub fn blocks(self, blocks: u32) -> Self {
        Self { division: Some(Division::Blocks(blocks)), ..self }
    }

    /// For RaptorQ and Raptor, derives the blocks and sub-blocks from the bytes that a receiver can
    /// decode at once (WS of RFC 6330 section 4.3, W of RFC 5053 section 4.2).
    pub fn decoder_memory(self, bytes: u64) -> Self {
        Self { decoder_memory: Some(bytes), ..self }
    }

    /// The amount of repair. Default: enough for an expected loss of 10%, or a ratio of one half
    /// for a code that cannot meet that. `smpte2022-1` gets what its matrix has.
    pub fn repair(self, repair: Repair) -> Self {
        Self { repair: Some(repair), ..self }
    }

    /// Has the repair for an expected loss allow for runs of lost packets that are this long on
    /// average, as on a [bursty channel](crate::Channel::bursty). It then suffices in whatever order
    /// the packets are sent. Default: 1, which stands for independent losses.
    pub fn mean_burst(self, packets: f64) -> Self {
        Self { mean_burst: packets, ..self }
    }

    /// The share of objects that may fail at the expected loss, above 0 and below 1. The higher it
    /// is, the less repair they get. Default: one in a million.
    pub fn failure_rate(self, rate: f64) -> Self {
        Self { failure_rate: rate, ..self }
    }

    /// Checks the choices and makes the rest.
    pub fn build(&self) -> Result<Oti> {
        check_aims(self.mean_burst, self.failure_rate)?;
        // Layers are counted in symbols, so their sizes in bytes rest on the usual symbol size.
        let is_free = self.has_no_size() && !self.code.is_given(Setting::Layers);
        let size = payload_size_for(self.length, USUAL_PAYLOAD_SIZE);
        // Some settings, such as many sub-blocks, do not fit a small packet.
        let shrunk =
            (is_free && size < USUAL_PAYLOAD_SIZE).then(|| self.clone().payload_size(size).build());
        shrunk.and_then(Result::ok).map_or_else(|| self.build_at_given_size(), Ok)
    }

    /// Whether the caller has given neither a symbol size nor a payload size.
    pub(crate) fn has_no_size(&self) -> bool {
        self.symbol_size.is_none() && self.payload_size.is_none()
    }

    /// The loss that the repair is chosen for, unless its amount is given.
    #[cfg(feature = "flute")]
    pub(crate) fn expected_loss(&self) -> Option<f64> {
        match self.repair {
            None => Some(USUAL_LOSS),
            Some(Repair::ExpectedLoss(loss)) => Some(loss),
            Some(_) => None,
        }
    }

    /// The mean length of the runs in which that loss comes.
    #[cfg(feature = "flute")]
    pub(crate) fn expected_burst(&self) -> f64 {
        self.mean_burst
    }

    fn build_at_given_size(&self) -> Result<Oti> {
        let mut base = self.fields()?;
        if let Some(memory) = self.decoder_memory {
            if self.division.is_some() || self.code.is_given(Setting::SubBlocks) {
                return Err(Error::invalid(
                    "decoder memory (WS)",
                    "decides the blocks and sub-blocks, so they cannot be given too",
                ));
            }
            self.code.scheme().advice().fit_to_memory(&mut base, memory)?;
        }
        let advice = base.code.scheme().advice();
        match self.repair.or(advice.usual_repair(&base.code).map(Repair::Symbols)) {
            Some(Repair::ExpectedLoss(loss)) => self.for_loss(&base, loss),
            // A code whose size sets its rate may have to shrink to give that much.
            Some(repair @ Repair::Ratio(_)) if base.code.fixed_source_symbols().is_some() => {
                let smaller =
                    || self.variants(&base).find_map(|fields| self.fit(fields, repair).ok());
                self.fit(base.clone(), repair).or_else(|error| smaller().ok_or(error))
            }
            Some(repair) => self.fit(base, repair),
            None => self
                .for_loss(&base, USUAL_LOSS)
                .or_else(|_| self.fit(base, Repair::Ratio(FALLBACK_RATIO))),
        }
    }

    /// About `bytes` in whole blocks: a length for the objects into which a stream of unknown
    /// length is cut. An object half as long again can still be built.
    pub fn piece_length(&self, bytes: u64) -> Result<u64> {
        // A mistake in the choices shows now, before any data is read.
        let division = self.division.filter(|division| matches!(division, Division::Largest(_)));
        Self { division, ..self.clone() }.length(0).repair(Repair::Symbols(0)).build()?;
        let scheme = self.code.scheme();
        let symbol_size = self.clone().length(1 << 40).fields()?.symbol_size;
        let symbols = match self.division {
            Some(Division::Largest(symbols)) => symbols,
            _ => self
                .code
                .fixed_source_symbols()
                .unwrap_or(scheme.advice().usual_source_symbols(&self.code)),
        };
        let block_size = u64::from(symbols) * symbol_size as u64;
        Ok(block_size
            * (bytes / block_size).clamp(1, (scheme.max_blocks().min(MOST_BLOCKS) * 2 / 3).into()))
    }

    /// Everything but the repair.
    fn fields(&self) -> Result<Fields> {
        let advice = self.code.scheme().advice();
        let facts = self.code.scheme().facts();
        let mut code = self.code.clone();
        let symbol_size = match self.symbol_size {
            Some(size) => size,
            None => {
                let payload_size = self.payload_size.unwrap_or(USUAL_PAYLOAD_SIZE);
                if !code.is_given(Setting::Group)
                    && let Some(group) = advice.usual_group(&code, self.length, payload_size)
                {
                    code = code.with(Setting::Group, group)?;
                }
                let group = code.get(Setting::Group).unwrap_or(1) as usize;
                let unit = advice.symbol_size_unit(&code, payload_size / group);
                check_range("packet size", payload_size as u64, (group * unit) as u64, u32::MAX)?;
                (payload_size / group).min(facts.max_symbol_size as usize) / unit * unit
            }
        };
        facts.check_symbol_size("symbol size (T)", symbol_size)?;
        let code = advice.code_for_symbol_size(code, symbol_size)?;
        let least = self.length.div_ceil(symbol_size as u64).div_ceil(facts.max_blocks.into());
        let usual = least
            .clamp(advice.usual_source_symbols(&code).into(), facts.max_source_symbols.into())
            as u32;
        let division = self
            .division
            .unwrap_or(Division::Largest(self.code.fixed_source_symbols().unwrap_or(usual)));
        Ok(Fields { code, length: self.length, symbol_size, division, repair: 0 })
    }

    /// The scheme's stronger choices for the settings that were not given.
    fn variants(&self, base: &Fields) -> impl Iterator<Item = Fields> {
        base.code.scheme().advice().stronger_codes(&base.code).into_iter().map(|code| {
            let fixed = code.fixed_source_symbols().map(Division::Largest);
            Fields {
                code,
                division: self.division.or(fixed).unwrap_or(base.division),
                ..base.clone()
            }
        })
    }

    /// The leanest of the scheme's variants that is reliable enough.
    fn for_loss(&self, base: &Fields, loss: f64) -> Result<Oti> {
        if !(0.0..1.0).contains(&loss) {
            return Err(Error::invalid(
                "expected loss",
                format!("is {}, but must be at least 0% and below 100%", percent(loss)),
            ));
        }
        let candidates =
            self.variants(base).map(|fields| self.fit(fields, Repair::ExpectedLoss(loss)));
        let repair = |oti: &Oti| {
            oti.kinds()
                .map(|(params, count)| u64::from(params.repair_symbols()) * u64::from(count))
                .sum()
        };
        let leanest =
            candidates.min_by_key(|candidate| candidate.as_ref().map_or(u64::MAX, repair));
        let leanest = leanest.unwrap_or_else(|| self.fit(base.clone(), Repair::ExpectedLoss(loss)));
        leanest.or_else(|error| {
            self.symbol_by_symbol()
                .and_then(|choices| choices.repair(Repair::ExpectedLoss(loss)).build().ok())
                .ok_or(error)
        })
    }

    /// A few packets are too few for a sparse code to be reliable. In blocks of one symbol each,
    /// they are in effect repeated.
    fn symbol_by_symbol(&self) -> Option<Self> {
        let packets = self
            .length
            .div_ceil(self.symbol_size.or(self.payload_size).unwrap_or(USUAL_PAYLOAD_SIZE) as u64);
        let is_free = self.division.is_none() && self.code.fixed_source_symbols().is_none();
        let ungrouped =
            self.code.clone().with(Setting::Group, self.code.get(Setting::Group).unwrap_or(1));
        let code = ungrouped.unwrap_or_else(|_| self.code.clone());
        (is_free && packets <= FEW_PACKETS).then(|| Self { code, ..self.clone() }.block_symbols(1))
    }

    /// Adds the repair. Where the block size is free, it shrinks until there is room for that.
    fn fit(&self, mut fields: Fields, repair: Repair) -> Result<Oti> {
        let advice = fields.code.scheme().advice();
        let mut first_error = None;
        loop {
            let largest = tighten(&mut fields);
            let outcome = match repair {
                // A number that the caller gave stands wherever the code exists for it.
                Repair::Symbols(symbols)
                    if advice.is_degenerate(&fields.code, largest, symbols) =>
                {
                    Oti::new(Fields { repair: symbols, ..fields.clone() })
                        .or_else(|_| with_repair(&fields, largest, symbols))
                }
                Repair::Symbols(symbols) => with_repair(&fields, largest, symbols),
                Repair::Ratio(ratio) if (0.0..=1e6).contains(&ratio) => {
                    // The margin keeps 10% of 100 from rounding up to 11.
                    with_repair(&fields, largest, (ratio * f64::from(largest) - 1e-9).ceil() as u32)
                }
                Repair::Ratio(_) => {
                    return Err(Error::invalid("repair ratio", "must be from 0 to 1000000"));
                }
                Repair::ExpectedLoss(loss) => {
                    let step = advice.repair_step(largest);
                    least_repair(
                        |symbols| with_repair(&fields, largest, symbols.next_multiple_of(step)),
                        largest,
                        Losses { share: loss, mean_burst: self.mean_burst },
                        self.failure_rate,
                    )
                }
            };
            match (outcome, advice.smaller_block(largest).filter(|_| self.division.is_none())) {
                (Err(error), Some(smaller)) => {
                    first_error.get_or_insert(error);
                    fields.division = Division::Largest(smaller);
                }
                (outcome, _) => return outcome.map_err(|error| first_error.unwrap_or(error)),
            }
        }
    }
}

/// Returns the size of the largest block. B is lowered to it, so that the repair that is given
/// for B is what that block gets.
fn tighten(fields: &mut Fields) -> u32 {
    let scheme = fields.code.scheme();
    let symbols = fields.symbols().max(1);
    let largest = |blocks: u64| u32::try_from(symbols.div_ceil(blocks.max(1))).unwrap_or(u32::MAX);
    match &mut fields.division {
        Division::Blocks(blocks) => largest((*blocks).into()),
        Division::Largest(limit) => {
            let is_fixed = fields.code.fixed_source_symbols().is_some();
            if !is_fixed && (1..=scheme.max_source_symbols()).contains(limit) {
                *limit = largest(symbols.div_ceil((*limit).into()));
            }
            *limit
        }
    }
}

/// The OTI with at least `symbols` repair symbols for a block of `largest`, and as few more as
/// make the code usable for every block.
fn with_repair(fields: &Fields, largest: u32, symbols: u32) -> Result<Oti> {
    let advice = fields.code.scheme().advice();
    let mut repair = advice.usable_repair(&fields.code, largest, symbols);
    let rules = fields.code.scheme().facts().objects;
    let total = fields.symbols();
    if repair > 0 && total > 0 && largest > 0 {
        let smallest = match fields.code.fixed_source_symbols() {
            Some(_) => (total - 1) % u64::from(largest) + 1,
            None => partition(total, total.div_ceil(largest.into()))[1].0,
        } as u32;
        let own = rules.block_repair(smallest, largest, repair).max(1);
        let least = advice.usable_repair(&fields.code, smallest, own);
        repair = repair.max(rules.declared_repair(smallest, largest, least));
    }
    Oti::new(Fields { repair, ..fields.clone() })
}
