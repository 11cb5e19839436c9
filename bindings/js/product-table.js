// Packs the kernel's table of products, in which gzip finds few repeats.
//
// The table has a row for each of the 256 factors. Multiplying is linear, so the XOR of a row with
// the one before has only eight values. The module holds those, and restores the rows as it starts.

import binaryen from "binaryen";

const ROW_BYTES = 32;
const TABLE_BYTES = 256 * ROW_BYTES;
const WORD_BYTES = 8;

/** The rows of 0 and 1, and half that of 2. Each has the products of low and then high nibbles. */
const BEGINNING = Buffer.from(
  [0, 0, 1, 16, 2].flatMap((step) => Array.from({ length: 16 }, (_, nibble) => step * nibble)),
);

/**
 * Changes the table in place, and returns where it is.
 * @param {Buffer} constants
 */
export function packProducts(constants) {
  const start = constants.indexOf(BEGINNING);
  if (start < 0) throw new Error("the module has no table of products");
  for (let at = start + TABLE_BYTES - 1; at >= start + ROW_BYTES; at--) {
    constants[at] ^= constants[at - ROW_BYTES];
  }
  return start;
}

/**
 * @param {binaryen.Module} module
 * @param {number} address That of the packed table.
 */
export function unpackProductsAtStart(module, address) {
  const { i32, i64, local } = module;
  const at = () => local.get(0, binaryen.i32);
  /** @param {number} row */
  const word = (row) => i64.load(address + row * ROW_BYTES, 1, at());
  const steps = module.block(null, [
    i64.store(address + ROW_BYTES, 1, at(), i64.xor(word(0), word(1))),
    local.set(0, i32.add(at(), i32.const(WORD_BYTES))),
    module.br("words", i32.lt_u(at(), i32.const(TABLE_BYTES - ROW_BYTES))),
  ]);
  const { none } = binaryen;
  const body = module.loop("words", steps);
  module.setStart(module.addFunction("unpack_products", none, none, [binaryen.i32], body));
}
