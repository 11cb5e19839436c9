//! Computes any shards from any K others, as one product.

use fecund_kernels::{Bank, Slot};

use super::{ShardCoder, check_count};
use crate::engine::{Inventory, Memory, Mention, Scratch};
use crate::error::{Error, Result, check_length, check_range};
use crate::plan::Fetch;
use crate::plan::cost::{self, Purpose};
use crate::solver::Losses;

/// The most scratch that is taken before a pattern of loss needs it. That is enough for any code
/// over GF(256).
const MOST_RESERVED_BYTES: usize = 4 << 20;

enum Shard<'a> {
    Present(&'a [u8]),
    Wanted(&'a mut [u8]),
}

impl Shard<'_> {
    fn len(&self) -> usize {
        match self {
            Self::Present(bytes) => bytes.len(),
            Self::Wanted(bytes) => bytes.len(),
        }
    }
}

/// The shards to compute, with their slots.
#[derive(Default)]
struct Wanted(Vec<(u32, Slot)>);

impl ShardCoder {
    /// Computes just the `wanted` shards, data or parity, from at least K that are `present`. Both
    /// give each shard with its number, in any order.
    ///
    /// Of more than K shards it uses those with the lowest numbers, and does not check the others.
    ///
    /// ```
    /// use fecund::{Engine, Scheme, ShardCoder};
    ///
    /// let coder = ShardCoder::new(&Engine::new(), Scheme::RsIsal, 2, 2)?;
    /// let (mut parity, mut second) = ([[0; 3]; 2], [0; 3]);
    /// coder.encode([b"one", b"two"], &mut parity)?;
    /// coder.rebuild([(3, &parity[1]), (2, &parity[0])], [(1, &mut second)])?;
    /// assert_eq!(&second, b"two");
    /// # Ok::<(), fecund::Error>(())
    /// ```
    pub fn rebuild<'s, 'w, S, W>(
        &self,
        present: impl IntoIterator<Item = (usize, &'s S)>,
        wanted: impl IntoIterator<Item = (usize, &'w mut W)>,
    ) -> Result<()>
    where
        S: AsRef<[u8]> + ?Sized + 's,
        W: AsMut<[u8]> + ?Sized + 'w,
    {
        let mut present = present.into_iter().fuse();
        let mut wanted = wanted.into_iter();
        let mut shards = std::iter::from_fn(|| match present.next() {
            Some((index, shard)) => Some(Ok((index, Shard::Present(shard.as_ref())))),
            None => wanted.next().map(|(index, shard)| Ok((index, Shard::Wanted(shard.as_mut())))),
        });
        self.engine.with_scratch(|scratch| self.compute(&mut shards, scratch))
    }

    /// Overwrites the `missing` ones among all K + P `shards` with what they should hold.
    pub fn rebuild_all<'s, S: AsMut<[u8]> + ?Sized + 's>(
        &self,
        shards: impl IntoIterator<Item = &'s mut S>,
        missing: &[usize],
    ) -> Result<()> {
        self.rebuild_below(self.all_shards(), &mut shards.into_iter().map(S::as_mut), missing)
    }

    /// Like [`rebuild_all`](Self::rebuild_all), but only for the data shards. The buffer of a missing
    /// parity shard is left alone, and may have any size.
    pub fn rebuild_data<'s, S: AsMut<[u8]> + ?Sized + 's>(
        &self,
        shards: impl IntoIterator<Item = &'s mut S>,
        missing: &[usize],
    ) -> Result<()> {
        self.rebuild_below(self.data_shards, &mut shards.into_iter().map(S::as_mut), missing)
    }

    fn all_shards(&self) -> usize {
        self.data_shards + self.parity_shards
    }

    fn check_index(&self, index: usize) -> Result<()> {
        check_range("shard index", index as u64, 0_u8, self.all_shards() as u64 - 1)
    }

    /// Rebuilds the missing shards whose numbers are below `end`.
    fn rebuild_below(
        &self,
        end: usize,
        shards: &mut dyn Iterator<Item = &mut [u8]>,
        missing: &[usize],
    ) -> Result<()> {
        missing.iter().try_for_each(|&index| self.check_index(index))?;
        self.engine.with_scratch(|scratch| {
            let mut ascending = std::mem::take(&mut scratch.esis);
            ascending.clear();
            ascending.reserve(self.all_shards());
            ascending.extend(missing.iter().map(|&index| index as u32));
            ascending.sort_unstable();
            ascending.dedup();
            let mut missing = ascending.iter().peekable();
            let all = self.all_shards();
            let mut sorted = (0..=all).filter_map(|index| {
                let Some(shard) = shards.next() else {
                    return check_count("number of shards", index, all).err().map(Err);
                };
                if index == all {
                    return check_count("number of shards", index + 1, all).err().map(Err);
                }
                match missing.next_if_eq(&&(index as u32)) {
                    None => Some(Ok((index, Shard::Present(shard)))),
                    Some(_) => (index < end).then_some(Ok((index, Shard::Wanted(shard)))),
                }
            });
            let outcome = self.compute(&mut sorted, scratch);
            scratch.esis = ascending;
            outcome
        })
    }

    /// The data shards that are present go in the source bank, and all others in the repair bank.
    fn compute(
        &self,
        shards: &mut dyn Iterator<Item = Result<(usize, Shard<'_>)>>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Scratch { planner, memory, mentions, symbols: Inventory { missing, received }, .. } =
            scratch;
        let Memory { workspace, lists: [data, others] } = memory;
        let Some(first) = shards.next().transpose()? else { return Ok(()) };
        let k = self.data_shards;
        let size = first.1.len();
        self.check_size(size)?;
        mentions.clear();
        mentions.resize(self.all_shards(), Mention::None);
        // With room for the worst pattern of loss, a later call has nothing to allocate.
        let all = self.all_shards();
        let parity = self.parity_shards;
        let bytes = cost::most_cauchy_scratch(all, size).min(MOST_RESERVED_BYTES);
        workspace.reserve(all + parity, bytes);
        others.reserve(2 * parity);
        received.clear();
        received.reserve(parity);
        missing.clear();
        missing.reserve(k);
        planner.with_buffers(|Wanted(wanted), planner| {
            wanted.clear();
            wanted.reserve(parity);
            let mut data = data.begin(k, size);
            let mut others = others.begin(0, size);
            for entry in std::iter::once(Ok(first)).chain(shards) {
                let (index, shard) = entry?;
                self.check_index(index)?;
                check_length("shard", shard.len(), size)?;
                if mentions[index] != Mention::None {
                    return Err(Error::invalid("shard index", format!("{index} is given twice")));
                }
                let place = received.len() + wanted.len();
                let symbol = (index as u32, Slot::new(Bank::Repair, place as u32));
                mentions[index] = Mention::Received;
                match shard {
                    Shard::Present(bytes) if index < k => data.set(index, bytes),
                    Shard::Present(bytes) => {
                        others.set(place, bytes);
                        received.push(symbol);
                    }
                    Shard::Wanted(bytes) => {
                        others.set_mut(place, bytes);
                        wanted.push(symbol);
                        mentions[index] = Mention::Wanted;
                    }
                }
            }
            missing
                .extend((0..k as u32).filter(|&esi| mentions[esi as usize] != Mention::Received));
            if wanted.is_empty() {
                return Ok(());
            } else if received.len() < missing.len() {
                return Err(Error::NotEnough { lacking: (missing.len() - received.len()) as u64 });
            }
            received.sort_unstable_by_key(|&(esi, _)| esi);
            wanted.sort_unstable_by_key(|&(esi, _)| esi);
            planner.purpose = Purpose::Run { columns: size };
            planner.plan.reset(k as u32, (received.len() + wanted.len()) as u32);
            let losses = Losses { missing, received, layers: 1, intermediates: None };
            self.code().plan_symbols(losses, wanted, planner);
            self.engine.run(&planner.plan, data.finish(), others.finish(), workspace, Fetch::COLD);
            Ok(())
        })
    }
}
