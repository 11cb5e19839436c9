/** The base of all that fecund throws, but for a `TypeError` on an argument of a wrong type. */
export class FecundError extends Error {
  override name = "FecundError";
}

/** No block fits all the symbols of a decoder that checks, so at least one of them is bad. */
export class ContradictionError extends FecundError {
  override name = "ContradictionError";

  /** The number of the block, if it is one of an object. */
  readonly block: number | undefined;

  constructor(block?: number) {
    const where = block === undefined ? "" : ` of block ${String(block)}`;
    super(`the symbols${where} contradict one another, so at least one is bad`);
    this.block = block;
  }
}

/** A parameter or a packet is out of range, malformed, or not supported by the scheme. */
export class InvalidError extends FecundError {
  override name = "InvalidError";
}

/** The job needs more memory or work than the module allows. */
export class LimitError extends FecundError {
  override name = "LimitError";
}

/** The symbols at hand do not determine the data. The decoder can be given more. */
export class NotEnoughError extends FecundError {
  override name = "NotEnoughError";

  /** No fewer further symbols can suffice. */
  readonly lacking: number;

  constructor(lacking: number) {
    super(`not enough symbols: at least ${String(lacking)} more needed`);
    this.lacking = lacking;
  }
}
