// Times fecund and the `raptorq` package in turn, on objects of 1 MB.

import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";

import { decode, encode, kernel, Oti } from "fecund";
import { Decoder, Encoder, initSync } from "raptorq/raptorq.js";

const LENGTH = 1_000_000;
const CHOICES = { symbolSize: 1400, repairSymbols: 143 };
const LOSS = 0.1;
// More data than the caches hold, so that each object is cold.
const OBJECTS = 60;

/** @param {Uint8Array} data */
function encodeOurs(data) {
  return encode(data, CHOICES).packets;
}

/** @param {Uint8Array} data */
function encodeTheirs(data) {
  const encoder = Encoder.with_defaults(data, CHOICES.symbolSize);
  const packets = encoder.encode(CHOICES.repairSymbols);
  encoder.free();
  return packets;
}

/** @param {Uint8Array[]} packets */
function decodeOurs(packets) {
  return [decode(Oti.choose(LENGTH, CHOICES), packets)];
}

/** @param {Uint8Array[]} packets */
function decodeTheirs(packets) {
  const decoder = Decoder.with_defaults(BigInt(LENGTH), CHOICES.symbolSize);
  let data;
  for (const packet of packets) {
    if ((data = decoder.decode(packet))) break;
  }
  decoder.free();
  return data ? [data] : [];
}

/**
 * A job, and its input for each object.
 * @template T
 * @typedef {object} Side
 * @property {(input: T) => Uint8Array[]} job
 * @property {T[]} inputs
 */

/**
 * Both sides must turn each input into the output at the same index, but for `header` bytes.
 * @template T
 * @param {string} name
 * @param {Side<T>[]} sides
 * @param {Uint8Array[][]} outputs
 */
function compare(name, sides, outputs, header = 0) {
  /** @type {number[][]} */
  const times = [[], []];
  for (let turn = 0; turn < 2 * OBJECTS; turn++) {
    sides.forEach(({ job, inputs }, index) => {
      // Each works far from where the other has just been.
      const chosen = (turn + (index * OBJECTS) / 2) % OBJECTS;
      const start = performance.now();
      const result = job(inputs[chosen]);
      times[index].push(performance.now() - start);
      const expected = outputs[chosen];
      const isRight = expected.every(
        (bytes, i) => Buffer.compare(bytes.subarray(header), result[i].subarray(header)) === 0,
      );
      if (!isRight) throw new Error(`${job.name} gave a wrong result`);
    });
  }
  // The first round lets the engine optimise both.
  const [ours, theirs] = times.map((own) => own.slice(OBJECTS).sort((a, b) => a - b)[OBJECTS / 2]);
  const ratio = `${(theirs / ours).toFixed(1)} times as fast`;
  console.log(`${name}: ${ours.toFixed(2)} ms, raptorq ${theirs.toFixed(2)} ms, ${ratio}`);
}

initSync(readFileSync(new URL(import.meta.resolve("raptorq/raptorq_bg.wasm"))));
const objects = Array.from({ length: OBJECTS }, () => randomBytes(LENGTH));
const encoded = objects.map(encodeTheirs);
const arrives = encoded.map((packets) => packets.map(() => Math.random() >= LOSS));
/** @param {Uint8Array[]} packets @param {number} object */
const lossy = (packets, object) => packets.filter((_, i) => arrives[object][i]);

console.log(`kernel: ${kernel()}, Node ${process.version}`);
// The package numbers its repair symbols otherwise than RFC 6330, so the payload IDs differ.
const encoders = [encodeOurs, encodeTheirs].map((job) => ({ job, inputs: objects }));
compare("encode", encoders, encoded, 4);
const decoders = [
  { job: decodeOurs, inputs: objects.map(encodeOurs).map(lossy) },
  { job: decodeTheirs, inputs: encoded.map(lossy) },
];
compare(
  "decode",
  decoders,
  objects.map((data) => [data]),
);
