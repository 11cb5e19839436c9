//! Plans of every operation, against running them on one byte at a time.

use std::sync::Arc;

use fecund_kernels::{
    Bank, Kernel, Lookahead, MOST_OUTPUTS_IN_PLACE, Operands, Plan, Slot, Step, Strips, SymbolList,
    Symbols, Workspace, gf256,
};

use super::{Guarded, Random, lengths, naive_mul};

const SYMBOLS: usize = 8;

fn bank(bank: Bank, count: usize) -> Vec<Slot> {
    (0..count as u32).map(|index| Slot::new(bank, index)).collect()
}

/// Adds operations that read any slot and write the `writable` ones, which are at least 11.
fn add_operations(random: &mut Random, plan: &mut Plan, mut writable: Vec<Slot>, dense: bool) {
    let sources = bank(Bank::Source, plan.symbols(Bank::Source));
    let all = [&sources[..], &writable[..]].concat();
    // Short symbols are read where they lie unless the rarer operations read the source bank.
    let is_usual = random.below(3) > 0;
    let pick = |random: &mut Random, from: &[Slot]| from[random.below(from.len())];
    for step in 0..12 {
        let count = random.below(6);
        match if dense { step % 2 * 3 } else { step % 4 } {
            kind @ (0 | 3) => {
                writable.rotate_left(random.below(11));
                let (outputs, others) = writable.split_at(1 + random.below(4));
                let bases = [&[], outputs, &sources[..outputs.len()]]
                    [random.below(3 - usize::from(is_usual))];
                let count = if step == 4 { 20 } else { count };
                let inputs: Vec<_> = (0..count).map(|_| pick(random, others)).collect();
                if kind == 0 {
                    plan.dot(outputs, bases, &inputs, &random.bytes(count * outputs.len()));
                } else if random.below(2) == 0 {
                    let weighted = random.below(outputs.len() + 1);
                    add_mixed(
                        random,
                        plan,
                        Operands { sources: &inputs, outputs, bases },
                        weighted,
                    );
                } else {
                    plan.bit_dot(outputs, bases, &inputs, &random.words(count.div_ceil(8)));
                }
            }
            1 => {
                let inputs: Vec<_> = (0..count).map(|_| pick(random, &all)).collect();
                plan.xor(pick(random, &writable), &inputs);
            }
            _ => {
                let from = if is_usual { &writable } else { &all };
                let pair = |_| [pick(random, from), pick(random, &writable)];
                let pairs: Vec<_> = (0..count).map(pair).collect();
                if step == 6 {
                    plan.scale(&pairs, &random.bytes(count))
                } else {
                    plan.horner(&pairs, random.below(2) == 0)
                }
            }
        }
    }
}

fn add_mixed(random: &mut Random, plan: &mut Plan, operands: Operands, weighted: usize) {
    let sources = operands.sources.len();
    let binary = operands.outputs.len() - weighted;
    let weights = random.bytes(16 * sources);
    let blocks = random.words(sources.div_ceil(8) * binary.div_ceil(8));
    plan.mixed_dot(operands, weighted, weights.as_chunks().0, &blocks);
}

/// Gives the plan `count` more scratch slots, each with a value.
fn add_scratch(random: &mut Random, plan: &mut Plan, count: usize) -> Vec<Slot> {
    let sources = bank(Bank::Source, plan.symbols(Bank::Source));
    let slots: Vec<_> = (0..count).map(|_| plan.scratch()).collect();
    plan.dot(&slots, &[], &sources, &random.bytes(count * sources.len()));
    bank(Bank::Scratch, plan.symbols(Bank::Scratch))
}

/// Reads all three banks, and writes the repair and scratch banks and the `lost` source slots. Its
/// prelude, if it has `absent` symbols for one, has two stages and two source symbols more.
fn random_plan(random: &mut Random, dense: bool, absent: Option<&[u32]>, lost: &[Slot]) -> Plan {
    let mut prelude = None;
    for _ in 0..if absent.is_some() { 2 } else { 0 } {
        let mut stage = Plan::default();
        stage.reset(SYMBOLS as u32 + 2, 0);
        if let Some(earlier) = prelude {
            stage.begin_with(earlier, &[]);
        }
        let writable = add_scratch(random, &mut stage, 11);
        add_operations(random, &mut stage, writable, dense);
        prelude = Some(Arc::new(stage));
    }
    let mut plan = Plan::default();
    plan.reset(SYMBOLS as u32, SYMBOLS as u32);
    if let Some(prelude) = prelude {
        plan.begin_with(prelude, absent.unwrap());
    }
    let writable =
        [&add_scratch(random, &mut plan, 3), &bank(Bank::Repair, SYMBOLS), lost].concat();
    add_operations(random, &mut plan, writable, dense);
    if !lost.is_empty() {
        // A decoder may keep repair symbols in the places of the lost ones, and multiply in place.
        let all = [bank(Bank::Source, SYMBOLS), bank(Bank::Repair, SYMBOLS)].concat();
        let inputs = Vec::from_iter(all.iter().cycle().take(SYMBOLS + random.below(30)).copied());
        plan.dot(lost, &[], &inputs, &random.bytes(inputs.len() * lost.len()));
    }
    plan
}

fn bit(blocks: &[u64], operands: Operands, row: usize, source: usize) -> u8 {
    let block = blocks[row / 8 * operands.sources.len().div_ceil(8) + source / 8];
    block.to_le_bytes()[row % 8] >> (source % 8) & 1
}

/// Runs a plan's own operations on one byte of each symbol.
fn run_naively(steps: &[Step], banks: &mut [Vec<u8>; 3]) {
    let get = |banks: &[Vec<u8>; 3], slot: &Slot| banks[slot.bank_number()][slot.index()];
    let multiply =
        |banks: &mut [Vec<u8>; 3], operands: Operands, entry: &dyn Fn(usize, usize) -> u8| {
            let sources = Vec::from_iter(operands.sources.iter().map(|slot| get(banks, slot)));
            for (o, output) in operands.outputs.iter().enumerate() {
                let mut sum = operands.bases.get(o).map_or(0, |slot| get(banks, slot));
                for (s, &source) in sources.iter().enumerate() {
                    sum ^= naive_mul(source, entry(o, s));
                }
                banks[output.bank_number()][output.index()] = sum;
            }
        };
    for step in steps.iter().rev() {
        match *step {
            Step::Xor { output, sources } => {
                let sum = sources.into_iter().flatten().fold(0, |sum, slot| sum ^ get(banks, slot));
                banks[output.bank_number()][output.index()] = sum;
            }
            Step::Horner { pairs, doubles } => {
                let mut running = 0;
                for [source, sum] in pairs {
                    running = naive_mul(running, 1 + u8::from(doubles)) ^ get(banks, source);
                    banks[sum.bank_number()][sum.index()] ^= running;
                }
            }
            Step::Scale { pairs, factors } => {
                for ([source, output], &factor) in pairs.iter().zip(factors) {
                    banks[output.bank_number()][output.index()] =
                        naive_mul(get(banks, source), factor);
                }
            }
            Step::Dot { operands, rows } => {
                multiply(banks, operands, &|o, s| rows[o * operands.sources.len() + s])
            }
            Step::Transform { .. } => unreachable!("transforms have an oracle of their own"),
            Step::Cauchy { operands, points } => multiply(banks, operands, &|o, s| {
                let [x, v] = points[s];
                let [y, u] = points[operands.sources.len() + o];
                naive_mul(naive_mul(u, v), gf256::inv(x ^ y))
            }),
            Step::BitDot { operands, blocks } => {
                multiply(banks, operands, &|o, s| bit(blocks, operands, o, s))
            }
            Step::MixedDot { operands, weighted, weights, blocks } => {
                multiply(banks, operands, &|o, s| match o.checked_sub(weighted) {
                    None => weights[s][o],
                    Some(row) => bit(blocks, operands, row, s),
                })
            }
        }
    }
}

/// Runs a plan naively. A symbol is zeros from where it ends.
fn run_on_symbols(plan: &Plan, absent: &[u32], source: &mut [&mut [u8]], repair: &mut [&mut [u8]]) {
    let stages: Vec<Vec<_>> =
        plan.stages_backwards().map(|stage| stage.steps_backwards().collect()).collect();
    let columns = source.iter().chain(&*repair).map(|symbol| symbol.len()).max().unwrap();
    for column in 0..columns {
        let byte = |symbol: &[u8]| symbol.get(column).copied().unwrap_or(0);
        let given: Vec<_> = source.iter().map(|symbol| byte(symbol)).collect();
        let others = repair.iter().map(|symbol| byte(symbol)).collect();
        let mut banks =
            [[&given[..], &[0; 2]].concat(), others, vec![0; plan.symbols(Bank::Scratch)]];
        for &index in absent {
            banks[0][index as usize] = 0;
        }
        for steps in stages[1..].iter().rev() {
            run_naively(steps, &mut banks);
        }
        banks[0] = given;
        run_naively(&stages[0], &mut banks);
        let results = source.iter_mut().map(|symbol| &mut **symbol).zip(&banks[0]);
        for (symbol, &byte) in
            results.chain(repair.iter_mut().map(|symbol| &mut **symbol).zip(&banks[1]))
        {
            if let Some(own) = symbol.get_mut(column) {
                *own = byte;
            }
        }
    }
}

/// What a plan that leaves the source symbols alone makes of the repair symbols.
fn expected_repair(plan: &Plan, absent: &[u32], source: &[&[u8]], repair: &mut [&mut [u8]]) {
    let mut copies = Vec::from_iter(source.iter().map(|symbol| symbol.to_vec()));
    let mut source = Vec::from_iter(copies.iter_mut().map(Vec::as_mut_slice));
    run_on_symbols(plan, absent, &mut source, repair);
}

/// Runs a plan in one piece or in two, with any hints.
fn run_anyhow(random: &mut Random, kernel: Kernel, plan: &Plan, source: Symbols, repair: Symbols) {
    thread_local!(static WORKSPACE: std::cell::RefCell<Workspace> = Default::default());
    let upcoming = [0; 3000];
    let strips = Strips {
        width: [usize::MAX, random.below(800)][random.below(2)],
        externals: Lookahead { near: random.below(3), far: random.below(9) },
        scratch_ahead: random.below(3),
        is_cold: random.below(2) == 0,
        upcoming: &upcoming[random.below(2) * random.below(3000)..],
    };
    let cut = random.below(2) * random.below(source.width());
    source.fetch();
    let sources = source.split_at(cut);
    let repairs = repair.split_at(cut);
    sources.1.fetch();
    WORKSPACE.with_borrow_mut(|workspace| {
        kernel.run(plan, sources.1, repairs.1, workspace, strips);
        kernel.run(plan, sources.0, repairs.0, workspace, strips);
    });
}

/// Each size with a dense and a sparse plan, and the symbols absent from its prelude.
fn plans(seed: u32, lost: &[Slot]) -> impl Iterator<Item = (usize, Plan, Vec<u32>)> {
    let mut random = Random(seed);
    lengths().skip(1).flat_map(|size| [(size, false), (size, true)]).map(move |(size, dense)| {
        let has_prelude = random.below(3) == 0;
        let absent: Vec<_> =
            (0..SYMBOLS as u32).filter(|_| has_prelude && random.below(4) == 0).collect();
        (size, random_plan(&mut random, dense, has_prelude.then_some(&absent), lost), absent)
    })
}

#[test]
fn plans_on_any_strips_and_splits() {
    let mut random = Random(5);
    for (size, plan, absent) in plans(6, &[]) {
        let cut_off = random.below(2) * random.below(3 * size);
        let source = random.input(SYMBOLS * size - cut_off);
        let before = random.buffer(SYMBOLS * size);
        let mut expected = before.clone();
        let symbols: Vec<_> = source.get().chunks(size).chain([&[][..]; 3]).take(SYMBOLS).collect();
        let mut outputs: Vec<_> = expected.get_mut().chunks_mut(size).collect();
        expected_repair(&plan, &absent, &symbols, &mut outputs);
        for kernel in Kernel::available().flat_map(|kernel| [kernel; 2]) {
            let mut repair = before.clone();
            let source = Symbols::padded(source.get(), size, SYMBOLS);
            run_anyhow(
                &mut random,
                kernel,
                &plan,
                source,
                Symbols::exclusive(repair.get_mut(), size),
            );
            assert_eq!(repair, expected, "{kernel}, size {size}");
        }
    }
}

#[test]
fn plans_on_listed_symbols_of_any_lengths() {
    let mut random = Random(7);
    let mut lists = [(); 2].map(|()| SymbolList::default());
    for (size, plan, absent) in plans(8, &[]) {
        let least = random.below(size + 1);
        let mut lens = || {
            [(); SYMBOLS].map(|()| [size, least + random.below(size + 1 - least)][random.below(2)])
        };
        let lens = [lens(), lens()];
        let source = lens[0].map(|len| random.input(len));
        let before = lens[1].map(|len| random.buffer(len));
        let symbols = source.each_ref().map(Guarded::get);
        let mut expected = before.clone();
        expected_repair(&plan, &absent, &symbols, &mut expected.each_mut().map(Guarded::get_mut));
        for kernel in Kernel::available() {
            let mut repair = before.clone();
            let [mut sources, mut repairs] = lists.each_mut().map(|list| list.begin(SYMBOLS, size));
            for (index, output) in repair.iter_mut().enumerate() {
                sources.set(index, symbols[index]);
                repairs.set_mut(index, output.get_mut());
            }
            run_anyhow(&mut random, kernel, &plan, sources.finish(), repairs.finish());
            assert_eq!(repair, expected, "{kernel}, size {size}");
        }
    }
}

/// The source slots that a decoder's plan writes. No product takes them as its bases.
const LOST: [Slot; MOST_OUTPUTS_IN_PLACE] = {
    let first = Slot::new(Bank::Source, 4);
    [first, first.offset(1), first.offset(2), first.offset(3)]
};

#[test]
fn plans_that_write_into_a_source_block() {
    let mut random = Random(13);
    for (size, plan, absent) in plans(14, &LOST) {
        let before = [(); 2].map(|()| random.buffer(SYMBOLS * size));
        let mut expected = before.clone();
        let [mut source, mut repair] =
            expected.each_mut().map(|bank| Vec::from_iter(bank.get_mut().chunks_mut(size)));
        run_on_symbols(&plan, &absent, &mut source, &mut repair);
        for kernel in Kernel::available() {
            let mut banks = before.clone();
            let [source, repair] =
                banks.each_mut().map(|bank| Symbols::exclusive(bank.get_mut(), size));
            run_anyhow(&mut random, kernel, &plan, source, repair);
            assert_eq!(banks, expected, "{kernel}, size {size}");
        }
    }
}

#[test]
fn plans_that_write_into_whole_short_and_empty_source_symbols() {
    let mut random = Random(15);
    let mut lists = [(); 2].map(|()| SymbolList::default());
    for (size, plan, absent) in plans(16, &LOST) {
        let mut symbol = |()| {
            let len = [size, size, random.below(size), 0][random.below(4)];
            random.buffer(len)
        };
        let before = [(); 2].map(|()| [(); SYMBOLS].map(&mut symbol));
        let mut expected = before.clone();
        let [mut source, mut repair] =
            expected.each_mut().map(|bank| bank.each_mut().map(Guarded::get_mut));
        run_on_symbols(&plan, &absent, &mut source, &mut repair);
        for kernel in Kernel::available() {
            let mut banks = before.clone();
            let [source, repair] = &mut banks;
            let [mut sources, mut repairs] = lists.each_mut().map(|list| list.begin(SYMBOLS, size));
            for (index, (source, repair)) in source.iter_mut().zip(repair).enumerate() {
                if index < LOST[0].index() {
                    sources.set(index, source.get());
                } else {
                    sources.set_mut(index, source.get_mut());
                }
                repairs.set_mut(index, repair.get_mut());
            }
            run_anyhow(&mut random, kernel, &plan, sources.finish(), repairs.finish());
            assert_eq!(banks, expected, "{kernel}, size {size}");
        }
    }
}

/// Runs a plan of one product on every kernel, with a source block that may end early.
fn check_product(random: &mut Random, plan: &Plan, size: usize) {
    let sources = plan.symbols(Bank::Source);
    let outputs = plan.symbols(Bank::Repair);
    let len = (sources * size).saturating_sub(random.below(2) * random.below(3 * size));
    let source = random.input(len);
    let before = random.buffer(outputs * size);
    let symbols: Vec<_> = source.get().chunks(size).chain([&[][..]; 3]).take(sources).collect();
    let mut expected = before.clone();
    let mut results: Vec<_> = expected.get_mut().chunks_mut(size).collect();
    expected_repair(plan, &[], &symbols, &mut results);
    for kernel in Kernel::available() {
        let mut repair = before.clone();
        let source = Symbols::padded(source.get(), size, sources);
        run_anyhow(random, kernel, plan, source, Symbols::exclusive(repair.get_mut(), size));
        assert_eq!(repair, expected, "{kernel}, {sources} x {outputs} x {size}");
    }
}

#[test]
#[cfg_attr(miri, ignore = "it would take hours")]
fn binary_products_of_every_shape() {
    let mut random = Random(9);
    for (sources, outputs) in [0_usize, 1, 7, 8, 9, 48, 49, 110]
        .into_iter()
        .flat_map(|sources| [1, 8, 9, 16, 17, 41].map(|outputs: usize| (sources, outputs)))
    {
        let size = 1 + random.below(400);
        let mut plan = Plan::default();
        plan.reset(sources as u32, outputs as u32);
        let slots = bank(Bank::Repair, outputs);
        let blocks = random.words(sources.div_ceil(8) * outputs.div_ceil(8));
        plan.bit_dot(
            &slots,
            &slots[..outputs * random.below(2)],
            &bank(Bank::Source, sources),
            &blocks,
        );
        check_product(&mut random, &plan, size);
    }
}

#[test]
#[cfg_attr(miri, ignore = "it would take hours")]
fn mixed_products_of_every_shape() {
    let mut random = Random(10);
    for (sources, binary) in [0, 1, 15, 16, 17, 64, 129, 270]
        .into_iter()
        .flat_map(|sources| [0, 1, 8, 17, 24, 170].map(|binary| (sources, binary)))
    {
        let weighted = [10, 16, usize::from(binary == 0)][random.below(3)];
        let size = 1 + random.below(if sources * binary < 5000 { 400 } else { 150 });
        let mut plan = Plan::default();
        plan.reset(sources as u32, (weighted + binary) as u32);
        let sources = bank(Bank::Source, sources);
        let outputs = bank(Bank::Repair, weighted + binary);
        let bases = &outputs[..outputs.len() * random.below(2)];
        let operands = Operands { sources: &sources, outputs: &outputs, bases };
        add_mixed(&mut random, &mut plan, operands, weighted);
        check_product(&mut random, &plan, size);
    }
}

#[test]
#[cfg_attr(miri, ignore = "it would take hours")]
fn cauchy_products_at_any_points() {
    let mut random = Random(11);
    let shapes = [(0, 3), (1, 1), (255, 1), (1, 255), (128, 128), (17, 40), (90, 9), (30, 30)];
    for (round, (sources, outputs)) in shapes.into_iter().cycle().take(16).enumerate() {
        let mut elements: Vec<u8> = (0..=255).collect();
        let mut point = |_| {
            let scale = if round % 3 == 0 { 1 } else { random.below(256) as u8 };
            [elements.swap_remove(random.below(elements.len())), scale]
        };
        let points: Vec<_> = (0..sources + outputs).map(&mut point).collect();
        let size = 1 + random.below(if sources * outputs < 1000 { 1200 } else { 150 });
        let mut plan = Plan::default();
        plan.reset(sources as u32, outputs as u32);
        plan.cauchy(&bank(Bank::Repair, outputs), &bank(Bank::Source, sources), &points);
        check_product(&mut random, &plan, size);
    }
}

/// So many symbols that lie whole pages apart take another order through memory.
#[test]
#[cfg_attr(miri, ignore = "it would take hours")]
fn cauchy_products_of_crowded_symbols() {
    let mut random = Random(12);
    for (sources, outputs) in [(190, 2), (3, 200)] {
        let points =
            (0..sources + outputs).map(|index| [(index * 37) as u8, random.below(256) as u8]);
        let points = Vec::from_iter(points);
        let mut plan = Plan::default();
        plan.reset(sources as u32, outputs as u32);
        plan.cauchy(&bank(Bank::Repair, outputs), &bank(Bank::Source, sources), &points);
        check_product(&mut random, &plan, 8192);
    }
}

fn copy_plan() -> Plan {
    let mut plan = Plan::default();
    plan.reset(2, 1);
    plan.xor(Slot::new(Bank::Repair, 0), &[Slot::new(Bank::Source, 1)]);
    plan
}

fn run(plan: &Plan, source: Symbols, repair: Symbols) {
    Kernel::best().run(plan, source, repair, &mut Workspace::default(), Strips::default());
}

#[test]
#[should_panic(expected = "too few symbols")]
fn a_short_buffer_is_caught() {
    run(&copy_plan(), Symbols::shared(&[0; 7], 4), Symbols::exclusive(&mut [0; 4], 4));
}

#[test]
#[should_panic(expected = "writes a shared buffer")]
fn a_write_to_a_shared_buffer_is_caught() {
    run(&copy_plan(), Symbols::shared(&[0; 8], 4), Symbols::shared(&[0; 4], 4));
}

#[test]
#[should_panic(expected = "writes a shared buffer")]
fn a_write_to_a_shared_symbol_of_a_list_is_caught() {
    let mut list = SymbolList::default();
    let mut other = [0; 4];
    let mut repair = list.begin(2, 4);
    repair.set(0, &[0; 4]);
    repair.set_mut(1, &mut other);
    run(&copy_plan(), Symbols::shared(&[0; 8], 4), repair.finish());
}

#[test]
#[cfg(panic = "unwind")]
fn a_refused_operation_leaves_the_plan_sound() {
    let mut plan = copy_plan();
    for slot in [Slot::NONE, Slot::new(Bank::Source, 2), Slot::new(Bank::Scratch, 0)] {
        let attempt =
            std::panic::AssertUnwindSafe(|| plan.xor(Slot::new(Bank::Repair, 0), &[slot]));
        assert!(std::panic::catch_unwind(attempt).is_err());
    }
    plan.xor(Slot::new(Bank::Repair, 0), &[Slot::new(Bank::Repair, 0), Slot::new(Bank::Source, 0)]);
    let mut repair = [0];
    run(&plan, Symbols::shared(&[1, 2], 1), Symbols::exclusive(&mut repair, 1));
    assert_eq!(repair, [3]);
}
