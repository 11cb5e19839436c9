import assert from "node:assert/strict";
import { test } from "node:test";

import {
  BlockDecoder,
  BlockEncoder,
  BlockParams,
  decode,
  encode,
  FecundError,
  InvalidError,
  LimitError,
  NotEnoughError,
  ObjectDecoder,
  ObjectEncoder,
  Oti,
  schemes,
} from "fecund";

import { pattern } from "./support.js";

const BYTE = Uint8Array.of(1);
const PARAMS = new BlockParams("raptorq", 10, 2, 60_000);

test("too few symbols says how many are lacking", () => {
  const { oti, packets } = encode(new Uint8Array(1000), { symbolSize: 10, repairSymbols: 5 });
  const expected = { constructor: NotEnoughError, lacking: 7, message: /at least 7 more/ };
  assert.throws(() => decode(oti, [BYTE, new Uint8Array(), ...packets.slice(12)]), expected);
});

test("a wrong value is named", () => {
  const cases = [
    [() => encode(BYTE, { scheme: "turbo" }), /raptorq/],
    [() => encode(BYTE, { symbolSize: 0 }), /symbol size/],
    [() => encode(BYTE, { symbolSize: -1 }), /symbolSize/],
    [() => encode(BYTE, { symbolSize: 2 ** 32 + 8 }), /symbolSize/],
    [() => encode(BYTE, { repairSymbols: 0.2 }), /whole number/],
    [() => encode(BYTE, { repairRatio: NaN }), /ratio/],
    [() => encode(BYTE, { repairRatio: 1, expectedLoss: 0.1 }), /only one/],
    [() => Oti.choose(Infinity), /length/],
    [() => Oti.fromBytes(new Uint8Array()), /OTI/],
    [() => Oti.choose(5).blockRange(1), /block/],
    [() => new ObjectEncoder(Oti.choose(5), BYTE), /must have 5/],
    [() => new ObjectDecoder(Oti.choose(5)).push(BYTE), /packet/],
    [() => new BlockEncoder(PARAMS).symbol(0), /no block loaded/],
    [() => new BlockDecoder(PARAMS).push(2 ** 32, new Uint8Array(60_000)), /esi/],
  ];
  for (const [call, message] of cases) assert.throws(call, { constructor: InvalidError, message });
});

test("a wrong type or a misspelt choice is a TypeError", () => {
  const calls = [
    () => encode("text"),
    () => encode([1, 2]),
    () => encode(BYTE, "raptorq"),
    () => encode(BYTE, { repair: 0.2 }),
    () => encode(BYTE, { symbolSize: "1400" }),
    () => decode(Oti.choose(1), BYTE),
    () => decode(BYTE, []),
    () => new BlockDecoder({ ...PARAMS }),
    () => new BlockDecoder(PARAMS).push(undefined, BYTE),
  ];
  for (const call of calls) assert.throws(call, TypeError, String(call));
});

test("a huge job is refused, and other coders live on", () => {
  const bystander = new BlockDecoder(PARAMS);
  const calls = [
    () => encode(new Uint8Array(60_000), { symbolSize: 60_000, repairSymbols: 16_000_000 }),
    () => new ObjectEncoder(Oti.choose(1), BYTE).repairPackets(0, 2 ** 32 - 1),
    () => new BlockEncoder(PARAMS).encode(new Uint8Array(600_000), 10, 2 ** 32 - 1),
    () =>
      new BlockEncoder(new BlockParams("ldpc-staircase", 4, 1e6, 3000)).load(
        new Uint8Array(12_000),
      ),
    () => new BlockDecoder(new BlockParams("raptorq", 10_000, 0, 60_000)),
    () => new BlockEncoder(new BlockParams("ldpc-staircase n1=10", 900_000, 100_000, 4)),
  ];
  for (const call of calls) assert.throws(call, LimitError, String(call));
  assert.equal(bystander.lacking, 10);
});

test("a freed coder says so", () => {
  const [decoder, next] = [new BlockDecoder(PARAMS), () => new BlockDecoder(PARAMS)];
  decoder[Symbol.dispose]();
  const successor = next();
  decoder.free();
  assert.throws(() => decoder.lacking, { constructor: InvalidError, message: /freed/ });
  assert.equal(successor.lacking, 10);
});

function leb128(number) {
  return number < 128 ? [number] : [128 + (number % 128), ...leb128(Math.floor(number / 128))];
}

for (const scheme of schemes()) {
  // A `usize` has 32 bits here, which no native test covers.
  test(`hostile OTIs and packets never stop the module: ${scheme}`, () => {
    const bystander = new BlockDecoder(PARAMS);
    const { oti, packets } = encode(new Uint8Array(3000), { scheme });
    const [random, outcomes] = [pattern(schemes().indexOf(scheme), 1 << 18).values(), new Set()];
    const pick = (list) => list[random.next().value % list.length];
    const damaged = (good) =>
      good.with(random.next().value % Math.min(good.length, 12), random.next().value);
    const extreme = (...bits) => leb128(2 ** pick(bits) + pick([-1, 0, 1]));
    const forged = () => {
      const sizes = [extreme(12, 28, 31, 32, 33, 39, 47), extreme(1, 4, 10, 15, 16, 32)];
      const counts = [extreme(2, 8, 9, 14, 17, 20, 31), extreme(1, 4, 7, 16, 24, 32)];
      return Uint8Array.of(oti.toBytes()[0], ...sizes.flat(), ...counts.flat());
    };
    const attempt = (call) => {
      try {
        call();
      } catch (error) {
        assert.ok(error instanceof FecundError, error);
        outcomes.add(error.name);
      }
    };
    for (let trial = 0; trial < 600; trial++) {
      attempt(() => {
        const hostile = Oti.fromBytes(trial % 3 ? forged() : damaged(oti.toBytes()));
        const decoder = new ObjectDecoder(hostile);
        const fitting = new Uint8Array(hostile.maxPacketSize);
        for (const packet of [fitting, damaged(fitting), ...packets.map(damaged)]) {
          attempt(() => decoder.push(packet));
        }
        attempt(() => decoder.finish());
        decoder.free();
      });
      assert.equal(bystander.lacking, 10);
    }
    assert.ok(outcomes.has("InvalidError") && outcomes.has("NotEnoughError"), [...outcomes].join());
  });
}
