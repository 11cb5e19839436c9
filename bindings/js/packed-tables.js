// Stores the module's tables as differences where those compress better, and restores them as it
// starts. In a table of products, for one, the XOR of each row with the one before has eight values.

import { deflateRawSync } from "node:zlib";

import binaryen from "binaryen";

const BLOCK_BYTES = 1024;
/** The compressed size of the code that restores a block, with some to spare. */
const LEAST_GAIN = 30;

/**
 * Each byte of a block less, or XOR, the one that is `distance` before it.
 * @typedef {{ start: number, distance: number, isXor: boolean }} Packing
 */

/**
 * @param {Buffer} constants
 * @param {Buffer} original
 * @param {Packing} packing
 */
function withPacked(constants, original, { start, distance, isXor }) {
  const packed = Buffer.from(constants);
  for (let at = start; at < start + BLOCK_BYTES; at++) {
    const before = original[at - distance];
    packed[at] = isXor ? original[at] ^ before : original[at] - before;
  }
  return packed;
}

/**
 * Changes the constant data in place, and returns what it did, ascending.
 * @param {Buffer} constants
 */
export function packTables(constants) {
  const [original, packings] = [Buffer.from(constants), /** @type {Packing[]} */ ([])];
  for (let start = BLOCK_BYTES; start + BLOCK_BYTES <= constants.length; start += BLOCK_BYTES) {
    const near = Math.max(0, start - 8 * BLOCK_BYTES);
    /** @param {Buffer} bytes */
    const cost = (bytes) => deflateRawSync(bytes.subarray(near, start + BLOCK_BYTES)).length;
    const [best] = [1, 2, 4, 8, 10, 16, 32]
      .flatMap((distance) => [false, true].map((isXor) => ({ start, distance, isXor })))
      .map((packing) => ({ packing, size: cost(withPacked(constants, original, packing)) }))
      .sort((a, b) => a.size - b.size);
    if (best.size + LEAST_GAIN <= cost(constants)) {
      withPacked(constants, original, best.packing).copy(constants);
      packings.push(best.packing);
    }
  }
  return packings;
}

/**
 * Adds a function of a block's address and a distance, which restores the block.
 * @param {binaryen.Module} module
 * @param {"add" | "xor"} operation
 */
function addUnpacker(module, operation) {
  const { i32, local } = module;
  const [at, distance, end] = [0, 1, 2].map((index) => () => local.get(index, binaryen.i32));
  const before = i32.load8_u(0, 1, i32.sub(at(), distance()));
  const steps = module.block(null, [
    i32.store8(0, 1, at(), i32[operation](i32.load8_u(0, 1, at()), before)),
    local.set(0, i32.add(at(), i32.const(1))),
    module.br("bytes", i32.lt_u(at(), end())),
  ]);
  const setEnd = local.set(2, i32.add(at(), i32.const(BLOCK_BYTES)));
  const body = module.block(null, [setEnd, module.loop("bytes", steps)]);
  const parameters = binaryen.createType([binaryen.i32, binaryen.i32]);
  module.addFunction(`unpack_${operation}`, parameters, binaryen.none, [binaryen.i32], body);
}

/**
 * @param {binaryen.Module} module
 * @param {number} offset The address of the constant data.
 * @param {Packing[]} packings
 */
export function unpackTablesAtStart(module, offset, packings) {
  addUnpacker(module, "add");
  addUnpacker(module, "xor");
  const { none } = binaryen;
  const calls = packings.map(({ start, distance, isXor }) => {
    const numbers = [offset + start, distance].map((number) => module.i32.const(number));
    return module.call(isXor ? "unpack_xor" : "unpack_add", numbers, none);
  });
  module.setStart(module.addFunction("unpack", none, none, [], module.block(null, calls)));
}
