import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";

import {
  decode,
  encode,
  LimitError,
  memoryBytes,
  ObjectDecoder,
  ObjectEncoder,
  Oti,
  schemes,
} from "fecund";

import { pattern } from "./support.js";

const MEBIBYTE = 1 << 20;
const DATA = pattern(1, MEBIBYTE);

// The memory never shrinks, so the tests that need it small come first.

test("results stay valid when the memory grows", () => {
  const data = DATA.subarray(0, 5000);
  const { oti, packets } = encode(data);
  const [decoded, copies] = [decode(oti, packets), packets.map((packet) => packet.slice())];
  const decoder = new ObjectDecoder(oti);
  decoder.push(packets[1]);

  const before = memoryBytes();
  encode(DATA);
  assert.ok(memoryBytes() > before);
  assert.deepEqual([decoded, packets], [data, copies]);
  for (const packet of packets.slice(2)) decoder.push(packet);
  assert.deepEqual(decoder.finish(), data);
});

test("a long run takes no more memory, even through errors", () => {
  const round = () => {
    for (const scheme of schemes()) {
      const { oti, packets } = encode(DATA.subarray(0, 50_000), { scheme });
      decode(oti, packets.slice(1));
      assert.throws(() => decode(oti, packets.slice(0, 9)), /not enough/);
      assert.throws(() => decode(oti, [...packets, null]), TypeError);
      assert.throws(() => new ObjectEncoder(oti, DATA.subarray(0, 9000)), /must have/);
    }
  };
  for (let i = 0; i < 20; i++) round();
  const before = memoryBytes();
  for (let i = 0; i < 200; i++) round();
  assert.equal(memoryBytes(), before);
});

test("objects of ever new sizes stay within the cache's limit", () => {
  for (let length = 1000; length < 16_000; length += 8) {
    const choices = { scheme: length % 16 ? "raptorq" : "ldpc-staircase", symbolSize: 4 };
    const { oti, packets } = encode(DATA.subarray(0, length), choices);
    decode(oti, packets.slice(2));
  }
  assert.ok(memoryBytes() < 40 * MEBIBYTE, `${memoryBytes()} bytes`);
});

test("the garbage collector frees coders that were forgotten", async () => {
  const before = memoryBytes();
  for (let i = 0; i < 200; i++) {
    new ObjectEncoder(Oti.choose(DATA.length), DATA);
    if (i % 10 === 0) globalThis.gc();
    await setImmediate();
  }
  assert.ok(memoryBytes() < before + 50 * MEBIBYTE, `${memoryBytes()} bytes`);
});

test("running out of memory is an error, after which it works again", () => {
  const data = new Uint8Array(200 * MEBIBYTE);
  const [oti, kept] = [Oti.choose(data.length), []];
  assert.throws(() => {
    for (;;) kept.push(new ObjectEncoder(oti, data));
  }, LimitError);
  // By now addresses have their top bit set.
  assert.ok(memoryBytes() > 3000 * MEBIBYTE);
  kept.pop().free();
  const { oti: small, packets } = encode(DATA);
  assert.deepEqual(decode(small, packets.slice(9)), DATA);
  assert.throws(() => {
    for (const encoder of kept)
      for (let block = 0; block < oti.blocks; block++) encoder.packet(block, 60_000);
  }, LimitError);
  for (const encoder of kept) encoder.free();
  assert.deepEqual(decode(small, packets.slice(9)), DATA);
});
