import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { InvalidError, LimitError, Oti, WindowDecoder, WindowEncoder, WindowFormat } from "fecund";

import { pattern, range } from "./support.js";

const FORMAT = new WindowFormat(16);
const ignore = () => {};
const invalid = (call, message) => assert.throws(call, { name: InvalidError.name, message });

function link(reception, format = FORMAT) {
  const events = [];
  const [encoder, decoder] = [new WindowEncoder(format, 32), new WindowDecoder(format, reception)];
  return { encoder, decoder, events, report: (event) => events.push(event) };
}

test("repair packets equal the vectors", () => {
  const file = new URL("../../../tests/vectors/window.jsonl", import.meta.url);
  const lines = readFileSync(file, "utf8").trim().split("\n");
  assert.equal(lines.length, 34);
  for (const line of lines) {
    const own = JSON.parse(line);
    const encoder = new WindowEncoder(new WindowFormat(own.t, own.encoding_id), own.window);
    encoder.restart(own.first_esi, own.first_key);
    encoder.setDensity(own.density);
    const lengths = range(0, own.datagrams).map((i) => (i * 37) % (2 * own.t + 5));
    const total = lengths.reduce((sum, length) => sum + length);
    const digest = createHash("sha256");
    let rest = pattern(1, total);
    for (const [i, length] of lengths.entries()) {
      encoder.push(i % 256, rest.subarray(0, length));
      rest = rest.subarray(length);
      digest.update(encoder.repair(1)[0]);
    }
    assert.equal(digest.digest("hex"), own.sha256, line);
  }
});

test("lost datagrams of any length are rebuilt, also where ESIs and keys wrap", () => {
  for (const size of [1, 2, 17, 257, 1317]) {
    const firstEsi = 2 ** 32 - 20;
    const { encoder, decoder, events, report } = link({ firstEsi }, new WindowFormat(size));
    encoder.restart(firstEsi, 65_530);
    encoder.setSymbolsPerPacket(4);
    const sent = range(0, 40).map((flow) => {
      const [bytes, esi] = [
        pattern(flow, [0, 1, size - 1, size + 1][flow % 4]),
        encoder.window.end,
      ];
      const [packet, isRecovered] = [encoder.push(215 + flow, bytes), flow % 5 === 0];
      if (!isRecovered) assert.equal(decoder.pushSource(215 + flow, packet, report), "new");
      for (const repair of encoder.repair(2)) decoder.pushRepair(repair, report);
      const symbols = new WindowFormat(size).symbolsFor(bytes.length);
      const span = { esi, symbols, end: encoder.window.end };
      return { kind: "datagram", bytes, flow: 215 + flow, span, isRecovered };
    });
    assert.deepEqual(events, sent);
  }
});

test("the decoder tells how packets fit, what it lacks and what it gives up", () => {
  const { encoder, decoder, events, report } = link({ maxGap: 1000 });
  assert.deepEqual([decoder.unsettled, encoder.repair(3)], [undefined, []]);
  const packets = range(0, 4).map((i) => encoder.push(0, pattern(i, 5)));
  const push = (packet) => decoder.pushSource(0, packet, report);
  assert.deepEqual(
    [0, 0, 3].map((i) => push(packets[i])),
    ["new", "redundant", "new"],
  );
  assert.deepEqual([decoder.unsettled, decoder.lacking], [{ esi: 1, symbols: 3, end: 4 }, 2]);
  encoder.dropBefore(1);
  assert.deepEqual(encoder.window, decoder.unsettled);
  encoder.setMaxWindow(2);
  assert.equal(encoder.window.esi, 2);
  assert.equal(push(packets[3].with(0, ~packets[3][0])), "conflict");
  decoder.flush(report);
  assert.deepEqual(events.slice(2), [{ kind: "lost", span: { esi: 1, symbols: 2, end: 3 } }]);
  assert.equal(push(packets[1]), "late");
  encoder.restart(5000, 0);
  const restarted = encoder.push(0, new Uint8Array());
  assert.equal(push(restarted), "far");
  decoder.reset(null, report);
  assert.equal(push(restarted), "new");
  const others = { duplicates: 1, repair: 0, late: 1, far: 1, conflicts: 1, refused: 0 };
  assert.deepEqual(decoder.counters, { received: 3, recovered: 0, lostSymbols: 2, ...others });
  assert.ok(encoder.memory > 0 && decoder.memory > 0);
});

test("malformed packets are refused, and the decoder goes on", () => {
  const { encoder, decoder, events, report } = link({ maxWindow: 1, maxDatagramSize: 5 });
  encoder.push(0, pattern(0, 5));
  const [repair] = encoder.repair(1);
  for (const length of [0, 1, 2, 3, 10]) {
    assert.throws(() => decoder.pushSource(0, new Uint8Array(length), report), InvalidError);
  }
  for (const length of [0, 4, 8, 23]) {
    assert.throws(() => decoder.pushRepair(repair.subarray(0, length), report), InvalidError);
  }
  invalid(() => decoder.pushRepair(repair.with(3, 2), report), /window/);
  assert.equal(decoder.pushRepair(repair, report), "new");
  assert.deepEqual([events[0].bytes, decoder.counters.refused], [pattern(0, 5), 10]);
});

test("copies and declared sizes cost little memory, and flipped bits crash nothing", () => {
  const { encoder, decoder } = link();
  const packet = encoder.push(0, pattern(0, 5));
  decoder.pushSource(0, packet, ignore);
  const { memory } = decoder;
  for (let i = 0; i < 10_000; i++) decoder.pushSource(0, packet, ignore);
  assert.equal(decoder.memory, memory);
  assert.ok(new WindowDecoder(new WindowFormat(65_535)).memory < 10_000);
  const [repair] = encoder.repair(1);
  for (const bit of range(0, 8 * repair.length)) {
    try {
      decoder.pushRepair(repair.with(bit >> 3, repair[bit >> 3] ^ (1 << (bit % 8))), ignore);
    } catch (error) {
      assert.ok(error instanceof InvalidError, error);
    }
  }
  assert.equal(decoder.counters.repair + decoder.counters.refused, 8 * repair.length);
});

test("a report that throws or uses the decoder loses no event", () => {
  const { encoder, decoder } = link();
  for (const flow of [0, 1]) encoder.push(flow, pattern(flow, 5));
  encoder.setSymbolsPerPacket(2);
  const seen = [];
  const report = ({ flow }) => {
    seen.push([flow, decoder.lacking]);
    throw new RangeError(`flow ${flow}`);
  };
  assert.throws(() => decoder.pushRepair(encoder.repair(1)[0], report), /flow 0/);
  assert.deepEqual(seen, [
    [0, 0],
    [1, 0],
  ]);
});

test("a format has the forms of the RFC", () => {
  const format = new WindowFormat(1400, 9, 191);
  assert.equal(format.toFssi(), "E:1400,WSR:191");
  assert.deepEqual(format.toFssiBytes(), Uint8Array.of(5, 120, 191));
  assert.deepEqual(WindowFormat.fromFssi(9, "E:1400,WSR:191"), format);
  assert.deepEqual(WindowFormat.fromFssiBytes(9, Uint8Array.of(5, 120, 191)), format);
  invalid(() => WindowFormat.fromFssi(10, "E"), /FSSI/);
  invalid(() => WindowFormat.fromFssiBytes(10, new Uint8Array(2)), /FSSI/);
});

test("bad arguments are refused by name", () => {
  const { encoder, decoder } = link();
  for (const size of [0, 65_536, -1, 1.5, NaN]) invalid(() => new WindowFormat(size), /symbol/);
  invalid(() => new WindowFormat(1, 8), /Encoding ID/);
  invalid(() => new WindowFormat(1, 10, 256), /windowSizeRatio/);
  invalid(() => new WindowEncoder(FORMAT, 4096), /window/);
  invalid(() => new WindowDecoder(FORMAT, { patience: 40_000 }), /patience/);
  invalid(() => encoder.push(256, new Uint8Array()), /flow/);
  invalid(() => encoder.push(0, new Uint8Array(65_536)), /datagram size/);
  invalid(() => encoder.setDensity(16), /density/);
  invalid(() => encoder.restart(0, 65_536), /key/);
  invalid(() => encoder.dropBefore(1), /past the next/);
  invalid(() => decoder.reset(2 ** 32, ignore), /firstEsi/);
  const packet = encoder.push(0, new Uint8Array());
  assert.throws(() => encoder.repair(2 ** 32 - 1), LimitError);
  assert.throws(() => encoder.push(0, "text"), TypeError);
  assert.throws(() => new WindowEncoder({ symbolSize: 16 }, 4), TypeError);
  assert.throws(() => new WindowDecoder(FORMAT, { patiense: 1 }), TypeError);
  assert.throws(() => decoder.pushSource(0, packet), TypeError);
  assert.equal(decoder.pushSource(0, packet, ignore), "new");
  decoder.free();
  invalid(() => decoder.flush(ignore), /freed/);
});

test("longer bursts take more repair, and a higher failure rate less", () => {
  const repair = (aims) => Oti.choose(100_000, { expectedLoss: 0.05, ...aims }).repairPackets;
  assert.equal(repair({ meanBurst: 1, failureRate: 1e-6 }), repair({}));
  assert.ok(repair({ failureRate: 0.01 }) < repair({}) && repair({}) < repair({ meanBurst: 4 }));
  invalid(() => repair({ meanBurst: 0 }), /mean burst/);
  invalid(() => repair({ failureRate: 0 }), /failure rate/);
});
