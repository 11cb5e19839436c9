import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { BlockDecoder, BlockEncoder, BlockParams } from "fecund";

import { pattern, range } from "./support.js";

const NOT_SETTINGS = ["scheme", "k", "t", "repair", "first_repair", "pattern_seed"];

function codeOf(vector) {
  const settings = Object.entries(vector).filter(
    ([name, value]) => !NOT_SETTINGS.includes(name) && typeof value !== "string",
  );
  return [vector.scheme, ...settings.map(([name, value]) => `${name}=${value}`)].join(" ");
}

for (const name of ["repair", "raptor", "libraries", "own"]) {
  test(`the module as it is shipped matches ${name}.jsonl`, () => {
    const file = new URL(`../../../tests/vectors/${name}.jsonl`, import.meta.url);
    for (const line of readFileSync(file, "utf8").trim().split("\n")) {
      const vector = JSON.parse(line);
      const { k, t, repair, first_repair: first = 0 } = vector;
      const encoder = new BlockEncoder(new BlockParams(codeOf(vector), k, first + repair, t));
      const source = pattern(vector.pattern_seed, k * t);
      const symbols = encoder.encode(source, k + first, repair);
      const digest = createHash("sha256").update(Buffer.concat(symbols)).digest("hex");
      assert.equal(digest, vector.sha256, line);
      encoder.load(source);
      assert.deepEqual(encoder.symbol(k + first), symbols[0], line);
      encoder.free();
    }
  });
}

test("a block is rebuilt from its symbols", () => {
  const params = new BlockParams("rs-cauchy", 4, 2, 10);
  const source = pattern(2, params.blockSize);
  const [first, second] = new BlockEncoder(params).encode(source);
  const decoder = new BlockDecoder(params);
  assert.equal(decoder.push(1, source.subarray(10, 20)), "accepted");
  assert.equal(decoder.store(3, source.subarray(30)), "accepted");
  assert.equal(decoder.push(4, first), "accepted");
  assert.deepEqual([decoder.missing(), decoder.lacking, decoder.isComplete], [[0, 2], 1, false]);
  assert.deepEqual(
    [decoder.sourceSymbol(0), decoder.sourceSymbol(3)],
    [undefined, source.slice(30)],
  );
  assert.throws(() => decoder.decode(), { name: "NotEnoughError", lacking: 1 });
  assert.equal(decoder.push(5, second), "complete");
  assert.deepEqual([decoder.decode(), decoder.isComplete], [source, true]);
  decoder.reset();
  assert.equal(decoder.lacking, 4);
});

test("a base layer is rebuilt alone", () => {
  const params = new BlockParams("raptorq-la layers=10,20", 30, 20, 8);
  assert.deepEqual(
    params.layers.map((layer) => layer.source),
    [
      [0, 10],
      [10, 30],
    ],
  );
  const source = pattern(3, params.blockSize);
  const [encoder, decoder] = [new BlockEncoder(params), new BlockDecoder(params)];
  encoder.load(source);
  const [first] = params.layers[0].repair;
  for (const esi of range(first, first + 12)) decoder.store(esi, encoder.symbol(esi));
  assert.deepEqual(decoder.decodeLayers(), source.subarray(0, 80));
});
