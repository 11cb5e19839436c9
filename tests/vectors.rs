//! Encoder output against `tests/vectors/`, on every kernel. `tests/vectors/README.md` says
//! where the values come from.

use fecund::{BlockEncoder, BlockParams, Code, Engine, Kernel, ObjectEncoder, Oti, Repair, Scheme};
use serde_json::Value;
use sha2::{Digest, Sha256};

fn pattern(seed: u32, len: usize) -> Vec<u8> {
    let next = |x: &u32| Some(x.wrapping_mul(1664525).wrapping_add(1013904223));
    std::iter::successors(Some(seed), next).skip(1).map(|x| (x >> 24) as u8).take(len).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn number(value: &Value) -> u32 {
    value.as_u64().unwrap_or(0) as u32
}

fn code(case: &Value) -> Code {
    let scheme: Scheme = case["scheme"].as_str().unwrap().parse().unwrap();
    scheme.settings().fold(Code::new(scheme), |code, setting| {
        match &case[setting.name().replace('-', "_")] {
            Value::Null => code,
            Value::Array(list) => {
                code.with_list(setting, &list.iter().map(number).collect::<Vec<_>>()).unwrap()
            }
            single => code.with(setting, number(single)).unwrap(),
        }
    })
}

fn cases(lines: &str) -> impl Iterator<Item = Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap())
}

fn check_repair(case: &Value) {
    let [k, size, count, first] =
        ["k", "t", "repair", "first_repair"].map(|field| number(&case[field]));
    let params = BlockParams::new(code(case), k, first + count, size as usize).unwrap();
    let source = pattern(number(&case["pattern_seed"]), params.block_size());
    for kernel in Kernel::available() {
        let mut encoder = BlockEncoder::new(&Engine::new().with_kernel(kernel), &params).unwrap();
        let mut repair = vec![0; count as usize * params.repair_symbol_size()];
        encoder.encode(&source, k + first, &mut repair).unwrap();
        assert_eq!(hex(&repair[..16]), case["first16"], "{kernel}: {case}");
        assert_eq!(hex(&Sha256::digest(&repair)), case["sha256"], "{kernel}: {case}");

        encoder.load(&source).unwrap();
        let mut symbol = vec![0; params.repair_symbol_size()];
        for (esi, expected) in (k + first..).zip(repair.chunks(symbol.len())) {
            encoder.symbol(esi, &mut symbol).unwrap();
            assert_eq!(symbol, expected, "{kernel}, ESI {esi} on demand: {case}");
        }
    }
}

#[test]
fn repair_symbols() {
    assert_eq!(cases(include_str!("vectors/repair.jsonl")).inspect(check_repair).count(), 36);
}

#[test]
fn raptor_repair_symbols() {
    assert_eq!(cases(include_str!("vectors/raptor.jsonl")).inspect(check_repair).count(), 7);
}

#[test]
fn repair_symbols_of_other_libraries() {
    assert_eq!(cases(include_str!("vectors/libraries.jsonl")).inspect(check_repair).count(), 12);
}

#[test]
fn our_own_readings_stay_as_they_are() {
    assert_eq!(cases(include_str!("vectors/own.jsonl")).inspect(check_repair).count(), 12);
}

#[test]
fn ldpc_repair_is_sent_in_the_order_of_txseq_to_id() {
    for case in cases(include_str!("vectors/ldpc-groups.jsonl")) {
        let k = number(&case["k"]);
        let repair = Repair::Symbols(number(&case["repair"]));
        let oti =
            Oti::builder(code(&case), k.into()).symbol_size(1).repair(repair).build().unwrap();
        let mut encoder = ObjectEncoder::new(&Engine::new(), &oti, vec![0; k as usize]).unwrap();
        let order: Vec<_> =
            encoder.repair_packets(0..k).unwrap().map(|packet| packet.id().esi - k).collect();
        assert_eq!(Value::from(order), case["txseq_to_id"]);
    }
}
