import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { runInNewContext } from "node:vm";

import { decode, encode, kernel, ObjectDecoder, ObjectEncoder, Oti, schemes } from "fecund";
import { Decoder, Encoder, initSync } from "raptorq/raptorq.js";

import { pattern, range } from "./support.js";

const DATA = pattern(1, 100_001);

test("it has every scheme, on the vector kernel", () => {
  assert.equal(kernel(), "simd128");
  assert.equal(schemes().length, 14);
});

for (const scheme of schemes()) {
  test(`${scheme} survives loss`, () => {
    for (const length of [0, 1, DATA.length]) {
      const data = DATA.subarray(0, length);
      const { oti, packets } = encode(data, { scheme });
      assert.deepEqual([oti.scheme, oti.length], [scheme, length]);
      assert.deepEqual(decode(Oti.fromBytes(oti.toBytes()), packets.slice(1).reverse()), data);
    }
  });
}

test("repair is a count, a ratio or enough for a loss", () => {
  const count = (choices) => encode(DATA.subarray(0, 10_000), { symbolSize: 100, ...choices });
  assert.equal(count({ repairSymbols: 2 }).packets.length, 102);
  assert.equal(count({ repairRatio: 2 }).packets.length, 300);
  assert.equal(count({ repairSymbols: 0 }).packets.length, 100);
  assert.deepEqual(count({ repairRatio: undefined }), count({ expectedLoss: 0.1 }));
  assert.ok(count({ expectedLoss: 0.3 }).packets.length > 143);
});

test("it cross-decodes with the raptorq package", () => {
  initSync(readFileSync(new URL(import.meta.resolve("raptorq/raptorq_bg.wasm"))));
  // That package starts repair ESIs at K′ in place of K (RFC 6330, 5.3.1). They differ unless K is
  // in the table of section 5.6, as 10 and 718 are.
  for (const symbols of [10, 718]) {
    const data = pattern(symbols, symbols * 1400 - 5);
    const { oti, packets } = encode(data, { symbolSize: 1400, repairSymbols: 30 });
    const theirs = Encoder.with_defaults(data, 1400).encode(30);
    assert.deepEqual(packets, theirs);
    assert.deepEqual(decode(oti, theirs.slice(20)), data);
    const decoder = Decoder.with_defaults(BigInt(data.length), 1400);
    assert.deepEqual(
      packets
        .slice(20)
        .map((packet) => decoder.decode(packet))
        .find(Boolean),
      data,
    );
  }
});

test("an OTI has the standard's form and the stored one", () => {
  const oti = Oti.choose(65_536, { symbolSize: 64, blockSymbols: 512, repairSymbols: 0 });
  assert.deepEqual([...oti.toStandardBytes()], [0, 0, 1, 0, 0, 0, 0, 64, 2, 0, 1, 4]);
  assert.equal(Oti.fromStandardBytes("RaptorQ", oti.toStandardBytes()).blocks, 2);
  assert.deepEqual([oti.blockRange(1), oti.block(1).sourceSymbols], [[32_768, 65_536], 512]);
  const stored = Buffer.from(oti.toBytes());
  const copy = Oti.fromBytes(stored);
  stored.fill(0);
  copy.toBytes().fill(0);
  assert.deepEqual(copy.toBytes(), oti.toBytes());
});

test("an OTI gives the parameters of its blocks", () => {
  for (const scheme of schemes()) {
    const oti = Oti.choose(DATA.length, { scheme });
    assert.equal(oti.block(0).code, oti.code);
    assert.equal(oti.block(0).symbolSize, oti.symbolSize);
  }
});

test("object coders work packet by packet", () => {
  const data = DATA.subarray(0, 3000);
  const oti = Oti.choose(3000, { symbolSize: 100, blockSymbols: 10, repairSymbols: 2 });
  const [encoder, decoder] = [new ObjectEncoder(oti, data), new ObjectDecoder(oti)];
  assert.deepEqual(encoder.packets(), [...encoder.sourcePackets(), ...encoder.repairPackets(0, 2)]);
  assert.deepEqual(oti.payloadId(encoder.packet(2, 5000)), { block: 2, esi: 5000 });

  const intakes = [0, ...range(0, 11)].map((esi) => decoder.push(encoder.packet(1, esi)));
  assert.deepEqual(intakes.slice(0, 2), ["accepted", "duplicate"]);
  assert.deepEqual(intakes.slice(-2), ["complete", "unneeded"]);
  decoder.store(encoder.packet(2, 3));
  assert.deepEqual([decoder.block(0), decoder.block(1)], [undefined, data.subarray(1000, 2000)]);
  assert.deepEqual(decoder.missing(2), [0, 1, 2, 4, 5, 6, 7, 8, 9]);
  assert.deepEqual([decoder.lacking, decoder.isComplete], [19, false]);
  assert.throws(() => decoder.decode(), { name: "NotEnoughError", lacking: 19 });

  for (const packet of encoder.repairPackets(100, 112)) decoder.push(packet);
  assert.equal(decoder.isComplete, true);
  assert.deepEqual(decoder.finish(), data);
  decoder.release(0);
  assert.throws(() => decoder.finish(), /released/);
  decoder.reset();
  assert.equal(decoder.lacking, 30);
});

test("bytes may be any view or buffer, from any frame", () => {
  const data = DATA.slice(0, 64);
  const foreign = runInNewContext("new Uint8Array(data)", { data });
  const inner = new DataView(Uint8Array.of(9, ...data, 9).buffer, 1, 64);
  const forms = [Buffer.from(data), data.buffer, new Uint32Array(data.buffer), inner];
  for (const form of [...forms, foreign, foreign.buffer]) {
    assert.deepEqual(encode(form).packets, encode(data).packets);
  }
});

test("an iterator may reuse its buffer, and call fecund", () => {
  const { oti, packets } = encode(DATA);
  function* received() {
    const buffer = new Uint8Array(oti.maxPacketSize);
    for (const packet of packets.slice(3)) {
      encode(packet);
      buffer.set(packet);
      yield buffer.subarray(0, packet.length);
    }
  }
  assert.deepEqual(decode(oti, received()), DATA);
});

test("a packet may carry many symbols", () => {
  const { oti, packets } = encode(DATA, { symbolSize: 1000 });
  const symbols = packets.slice(1, 100).map((packet) => packet.subarray(4));
  const large = Buffer.concat([packets[1].subarray(0, 4), ...symbols]);
  assert.deepEqual(decode(oti, [packets[100], large, ...packets.slice(101, 104)]), DATA);
});
