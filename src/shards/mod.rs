//! Reed-Solomon on equal shards, as storage systems keep them.

mod rebuild;

use std::fmt;
use std::sync::Arc;

use fecund_kernels::{Bank, Plan, Slot, SymbolList, Symbols};

use crate::engine::{Engine, Memory, Scratch, WantedSymbols};
use crate::error::{Error, Result, check_length, check_range};
use crate::plan::Fetch;
use crate::schemes::{AnySymbols, BlockParams, Construction, Scheme};

/// About how many bytes of parity are computed at a time, to be compared.
const VERIFIED_AT_ONCE: usize = 256 << 10;

/// Codes K *data shards* and P *parity shards*, of which any K give all the others.
///
/// Shards are numbered from 0, the data first. All shards of a call must have one size, which may
/// differ from call to call. It is from 1 byte to 1 GiB, and for `rs-leopard` it is even. After an
/// error no shard has changed.
///
/// Threads may share a coder. Each keeps its buffers, so a call that it has made before allocates
/// nothing, whichever shards are missing. There are two exceptions: a call that the engine spreads
/// over several threads, and a new pattern of loss that needs over 4 MiB of scratch in `rs-leopard`.
///
/// ```
/// use fecund::{Engine, Scheme, ShardCoder};
///
/// let coder = ShardCoder::new(&Engine::new(), Scheme::RsBackblaze, 3, 2)?;
/// let mut shards = [*b"some", *b"data", *b"here", [0; 4], [0; 4]];
/// let (data, parity) = shards.split_at_mut(3);
/// coder.encode(&*data, parity)?;
///
/// let whole = shards;
/// (shards[1], shards[4]) = ([0; 4], [0; 4]);
/// coder.rebuild_all(&mut shards, &[1, 4])?;
/// assert_eq!(shards, whole);
/// assert!(coder.verify(&shards[..3], &shards[3..])?);
/// # Ok::<(), fecund::Error>(())
/// ```
#[derive(Clone)]
pub struct ShardCoder {
    engine: Engine,
    scheme: Scheme,
    data_shards: usize,
    parity_shards: usize,
    construction: Arc<dyn Construction>,
    encoding: Arc<Plan>,
}

/// What a thread keeps from one call to the next.
#[derive(Default)]
struct Buffers {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
}

impl ShardCoder {
    /// A coder for one of the Reed-Solomon schemes, with at least one shard of each kind.
    pub fn new(
        engine: &Engine,
        scheme: Scheme,
        data_shards: usize,
        parity_shards: usize,
    ) -> Result<Self> {
        let definition = scheme.definition();
        if definition.most_shards_beside(1).is_none() {
            return Err(Error::Unsupported { scheme, feature: "calls for shards" });
        }
        let most_beside = |count| definition.most_shards_beside(count).unwrap_or(0);
        check_range("number of data shards", data_shards as u64, 1_u8, most_beside(1))?;
        let k = data_shards as u32;
        check_range("number of parity shards", parity_shards as u64, 1_u8, most_beside(k))?;
        // A plan serves shards of any size.
        let params = BlockParams::new(scheme, k, parity_shards as u32, scheme.facts().symbol_unit)?;
        engine.admit(&params)?;
        let construction = engine.construction(&params);
        let encoding = engine.with_scratch(|Scratch { planner, esis, .. }| {
            let wanted = WantedSymbols::Esis { first: k, count: parity_shards as u32 };
            engine.encoding_plan(&params, &*construction, wanted, planner, esis)
        })?;
        Ok(Self {
            engine: engine.clone(),
            scheme,
            data_shards,
            parity_shards,
            construction,
            encoding,
        })
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The number of data shards, K.
    pub fn data_shards(&self) -> usize {
        self.data_shards
    }

    /// The number of parity shards, P.
    pub fn parity_shards(&self) -> usize {
        self.parity_shards
    }

    /// Writes the P parity shards of the K data shards.
    pub fn encode<'d, 'p, D, P>(
        &self,
        data: impl IntoIterator<Item = &'d D>,
        parity: impl IntoIterator<Item = &'p mut P>,
    ) -> Result<()>
    where
        D: AsRef<[u8]> + ?Sized + 'd,
        P: AsMut<[u8]> + ?Sized + 'p,
    {
        self.engine.with_scratch(|scratch| {
            let Memory { workspace, lists: [first, second] } = &mut scratch.memory;
            let data = self.list_data(data.into_iter().map(D::as_ref), first)?;
            let parity =
                self.list_parity(parity.into_iter().map(P::as_mut), data.width(), second)?;
            self.engine.run(&self.encoding, data, parity, workspace, Fetch::COLD);
            Ok(())
        })
    }

    /// Whether the P parity shards are those of the K data shards.
    pub fn verify<'d, 'p, D, P>(
        &self,
        data: impl IntoIterator<Item = &'d D>,
        parity: impl IntoIterator<Item = &'p P, IntoIter: Clone>,
    ) -> Result<bool>
    where
        D: AsRef<[u8]> + ?Sized + 'd,
        P: AsRef<[u8]> + ?Sized + 'p,
    {
        let parity = parity.into_iter().map(P::as_ref);
        self.engine.with_scratch(|Scratch { planner, memory, .. }| {
            let Memory { workspace, lists: [list, _] } = memory;
            let mut data = self.list_data(data.into_iter().map(D::as_ref), list)?;
            let size = data.width();
            let mut count = 0;
            for shard in parity.clone().take(self.parity_shards + 1) {
                check_length("parity shard", shard.len(), size)?;
                count += 1;
            }
            check_count("number of parity shards", count, self.parity_shards)?;
            // The words of `rs-leopard` allow a cut only after each 64 bytes.
            let step = (VERIFIED_AT_ONCE / count + 1).next_multiple_of(64).min(size);
            planner.with_buffers(|Buffers { bytes, .. }, _| {
                bytes.resize(step * count, 0);
                for start in (0..size).step_by(step) {
                    let columns = start..size.min(start + step);
                    let len = step.min(size - start);
                    let (piece, rest) = data.split_at(len);
                    let expected = Symbols::exclusive(&mut bytes[..len * count], len);
                    self.engine.run(&self.encoding, piece, expected, workspace, Fetch::COLD);
                    let mut pairs = parity.clone().zip(bytes.chunks(len));
                    if !pairs.all(|(shard, expected)| shard.get(columns.clone()) == Some(expected))
                    {
                        return Ok(false);
                    }
                    data = rest;
                }
                Ok(true)
            })
        })
    }

    /// Brings the P parity shards up to date after data shard `index` has changed from `old` to
    /// `new`. It needs no other data shard. `rs-leopard` has no such call, and gives an error.
    pub fn update<'p, P: AsMut<[u8]> + ?Sized + 'p>(
        &self,
        index: usize,
        old: &[u8],
        new: &[u8],
        parity: impl IntoIterator<Item = &'p mut P>,
    ) -> Result<()> {
        let k = self.data_shards as u32;
        let count = self.parity_shards as u32;
        check_range("data shard index", index as u64, 0_u8, k - 1)?;
        self.engine.with_scratch(|Scratch { planner, memory, .. }| {
            planner.with_buffers(|Buffers { bytes: rows, slots }, planner| {
                rows.clear();
                for esi in k..k + count {
                    let Some(coefficient) = self.code().coefficient(esi, index as u32) else {
                        return Err(Error::Unsupported {
                            scheme: self.scheme,
                            feature: "update of parity",
                        });
                    };
                    rows.extend([coefficient; 2]);
                }
                slots.clear();
                slots.extend((0..count).map(|index| Slot::new(Bank::Repair, index)));
                planner.plan.reset(2, count);
                planner.plan.dot(
                    slots,
                    slots,
                    &[0, 1].map(|index| Slot::new(Bank::Source, index)),
                    rows,
                );
                Ok(())
            })?;
            self.check_size(old.len())?;
            check_length("new shard", new.len(), old.len())?;
            let Memory { workspace, lists: [first, second] } = memory;
            let mut versions = first.repeating(old, 2);
            versions.set(1, new);
            let parity = self.list_parity(parity.into_iter().map(P::as_mut), old.len(), second)?;
            self.engine.run(&planner.plan, versions.finish(), parity, workspace, Fetch::COLD);
            Ok(())
        })
    }

    fn code(&self) -> &dyn AnySymbols {
        self.construction.reed_solomon().expect("a coder is made only for such a scheme")
    }

    fn check_size(&self, size: usize) -> Result<()> {
        self.scheme.facts().check_symbol_size("shard size", size)
    }

    fn list_data<'a: 'b, 'b>(
        &self,
        mut shards: impl Iterator<Item = &'a [u8]>,
        list: &'b mut SymbolList,
    ) -> Result<Symbols<'b>> {
        let first = shards.next();
        let mut count = usize::from(first.is_some());
        let first = first.unwrap_or_default();
        if count > 0 {
            self.check_size(first.len())?;
        }
        let mut listing = list.repeating(first, count);
        for shard in shards.take(self.data_shards) {
            check_length("data shard", shard.len(), first.len())?;
            listing.set(count, shard);
            count += 1;
        }
        check_count("number of data shards", count, self.data_shards)?;
        Ok(listing.finish())
    }

    fn list_parity<'a: 'b, 'b>(
        &self,
        shards: impl Iterator<Item = &'a mut [u8]>,
        size: usize,
        list: &'b mut SymbolList,
    ) -> Result<Symbols<'b>> {
        let mut listing = list.begin(0, size);
        let mut count = 0;
        for shard in shards.take(self.parity_shards + 1) {
            check_length("parity shard", shard.len(), size)?;
            listing.set_mut(count, shard);
            count += 1;
        }
        check_count("number of parity shards", count, self.parity_shards)?;
        Ok(listing.finish())
    }
}

fn check_count(field: &'static str, count: usize, expected: usize) -> Result<()> {
    let problem = match count.cmp(&expected) {
        std::cmp::Ordering::Equal => return Ok(()),
        std::cmp::Ordering::Less => format!("is {count}, but must be {expected}"),
        std::cmp::Ordering::Greater => format!("is more than {expected}"),
    };
    Err(Error::invalid(field, problem))
}

impl fmt::Debug for ShardCoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardCoder")
            .field("scheme", &self.scheme)
            .field("data_shards", &self.data_shards)
            .field("parity_shards", &self.parity_shards)
            .finish_non_exhaustive()
    }
}
