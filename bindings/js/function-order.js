// Puts like functions of a module side by side, since gzip finds only repeats that are near.

import binaryen from "binaryen";

const [CUSTOM_SECTION, FUNCTION_NAMES, CODE_SECTION] = [0, 1, 10];
const HEADER_BYTES = 8;
/** Functions are compared by their runs of this many bytes. */
const RUN_BYTES = 5;
const HASH_BITS = 20;
/** How far back a run counts as near. gzip reaches twice as far, but pays more for that. */
const NEAR_BYTES = 12_000;

/**
 * The code of each function, in a module that imports none.
 * @param {Uint8Array} binary
 */
function bodiesOf(binary) {
  let at = HEADER_BYTES;
  const readNumber = () => {
    for (let number = 0, shift = 0; ; shift += 7) {
      number |= (binary[at] & 127) << shift;
      if (binary[at++] < 128) return number;
    }
  };
  const readSized = () => {
    const size = readNumber();
    return binary.subarray(at, (at += size));
  };
  while (binary[at++] !== CODE_SECTION) readSized();
  readNumber();
  return Array.from({ length: readNumber() }, readSized);
}

/** @param {Uint8Array} body */
function hashesOfRuns(body) {
  const hashes = new Set();
  for (let end = RUN_BYTES; end <= body.length; end++) {
    const run = body.subarray(end - RUN_BYTES, end);
    const hash = run.reduce((sum, byte) => Math.imul(sum + byte + 1, 0x9e3779b1), 0);
    hashes.add(hash >>> (32 - HASH_BITS));
  }
  return Int32Array.from(hashes);
}

/**
 * Each function's new place. The next is always the one with the largest share of runs that are
 * near, where a rare run counts for more than a common one.
 * @param {Uint8Array[]} bodies
 */
function placesOf(bodies) {
  const runs = bodies.map(hashesOfRuns);
  const users = new Int32Array(1 << HASH_BITS);
  for (const hashes of runs) for (const hash of hashes) users[hash]++;
  const nearUntil = new Int32Array(1 << HASH_BITS);
  const [left, places] = [new Set(bodies.keys()), bodies.map(() => 0)];
  for (let place = 0, at = 0; left.size > 0; place++) {
    let [best, bestShare] = [0, -1];
    for (const index of left) {
      let near = 0;
      for (const hash of runs[index]) if (at < nearUntil[hash]) near += 1 / users[hash];
      const share = near / (runs[index].length + 1);
      if (share > bestShare) [best, bestShare] = [index, share];
    }
    left.delete(best);
    places[best] = place;
    at += bodies[best].length;
    for (const hash of runs[best]) nearUntil[hash] = at + NEAR_BYTES;
  }
  return places;
}

/**
 * @param {number} number
 * @returns {number[]}
 */
function leb128(number) {
  return number < 128 ? [number] : [128 | (number & 127), ...leb128(number >>> 7)];
}

/** @param {number[] | Uint8Array} bytes */
function sized(bytes) {
  return [...leb128(bytes.length), ...bytes];
}

/**
 * Binaryen can sort functions only by name, so each is named for its place.
 * @param {Uint8Array} binary A module without names.
 */
export function withLikeFunctionsTogether(binary) {
  const places = placesOf(bodiesOf(binary));
  const names = places.flatMap((place, index) => [
    ...leb128(index),
    ...sized(Buffer.from(String(place).padStart(6, "0"))),
  ]);
  const list = [FUNCTION_NAMES, ...sized([...leb128(places.length), ...names])];
  const section = [CUSTOM_SECTION, ...sized([...sized(Buffer.from("name")), ...list])];
  const module = binaryen.readBinary(Buffer.concat([binary, Buffer.from(section)]));
  module.runPasses(["reorder-functions-by-name", "strip-debug", "strip-target-features"]);
  return module;
}
