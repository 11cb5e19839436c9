import assert from "node:assert/strict";
import { test } from "node:test";

import {
  BlockDecoder,
  BlockEncoder,
  BlockParams,
  ContradictionError,
  encode,
  InvalidError,
  ObjectDecoder,
} from "fecund";

import { pattern, range } from "./support.js";

const DATA = pattern(3, 6400);

test("a block's bad symbols are found", () => {
  for (const code of ["raptorq", "rs-cauchy", "ldpc-staircase n1=7"]) {
    const params = new BlockParams(code, 100, 60, 64);
    const source = range(0, 100).map((esi) => DATA.subarray(64 * esi, 64 * (esi + 1)));
    const symbols = [...source, ...new BlockEncoder(params).encode(DATA)];
    const decoder = new BlockDecoder(params);
    assert.throws(() => decoder.check(), InvalidError);
    assert.throws(() => decoder.setChecking(), TypeError);
    decoder.setChecking(true);
    for (const esi of range(5, 160)) {
      decoder.store(esi, [9, 130].includes(esi) ? pattern(esi, 64) : symbols[esi]);
    }
    assert.throws(() => decoder.decode(), { constructor: ContradictionError, block: undefined });
    assert.deepEqual(decoder.correct(), DATA);
    assert.deepEqual([decoder.badSymbols(), decoder.check()], [[9, 130], 53]);
    assert.equal(decoder.push(0, symbols[0]), "unneeded");
    assert.throws(() => decoder.push(0, symbols[1]), ContradictionError);
  }
});

test("an object's bad packets are found", () => {
  const { oti, packets } = encode(DATA, { symbolSize: 64, blockSymbols: 50, repairSymbols: 10 });
  packets[7][20] ^= 1;
  const decoder = new ObjectDecoder(oti);
  decoder.setChecking(true);
  for (const packet of packets) decoder.store(packet);
  const expected = { constructor: ContradictionError, block: 1, message: /of block 1 contradict/ };
  assert.throws(() => decoder.finish(), expected);
  assert.deepEqual([decoder.block(0), decoder.block(1)], [DATA.subarray(0, 3200), undefined]);
  decoder.correct();
  assert.deepEqual(decoder.badSymbols(), [{ block: 1, esi: 3 }]);
  assert.deepEqual([decoder.check(), decoder.finish()], [19, DATA]);
});
