/** The base of all that fecund throws, but for a `TypeError` on an argument of a wrong type. */
export class FecundError extends Error {
  override name = "FecundError";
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
