import { asBytes, asNumber, asSwitch, asText, type Bytes } from "./arguments.js";
import { Coder, type Intake } from "./coder.js";
import { ask, Instance } from "./module.js";

/** The ESIs of one layer of a block. Each range has its start and not its end. */
export interface Layer {
  source: [start: number, end: number];
  repair: [start: number, end: number];
}

/**
 * The code and the sizes of one block. An encoding symbol ID (ESI) numbers its symbols: the source
 * symbols from 0, and the repair symbols after them.
 */
export class BlockParams {
  /** One of `schemes()` with any settings. */
  readonly code: string;
  readonly sourceSymbols: number;
  readonly repairSymbols: number;
  readonly symbolSize: number;
  /** Some schemes have repair symbols that are longer than source symbols. */
  readonly repairSymbolSize: number;
  readonly blockSize: number;
  /** The base layer comes first. Most codes have only that one. */
  readonly layers: readonly Layer[];

  constructor(code: string, sourceSymbols: number, repairSymbols: number, symbolSize: number) {
    this.code = code;
    this.sourceSymbols = asNumber(sourceSymbols, "sourceSymbols");
    this.repairSymbols = asNumber(repairSymbols, "repairSymbols");
    this.symbolSize = asNumber(symbolSize, "symbolSize");
    this.blockSize = sourceSymbols * symbolSize;
    const [size, ...ends] = ask("block_params", asText(code, "code"), ...sizes(this)).numbers();
    this.repairSymbolSize = size;
    this.layers = Array.from({ length: ends.length / 4 }, (_, i) => ({
      source: [ends[4 * i], ends[4 * i + 1]],
      repair: [ends[4 * i + 2], ends[4 * i + 3]],
    }));
    Object.freeze(this);
  }
}

function sizes(params: BlockParams): number[] {
  return [params.sourceSymbols, params.repairSymbols, params.symbolSize];
}

function givenCode(params: BlockParams): Instance {
  if (!(params instanceof BlockParams)) throw new TypeError("params must be a BlockParams");
  return Instance.current.give(asText(params.code, "code"));
}

/** Computes the repair symbols of blocks, for callers with their own framing. */
export class BlockEncoder extends Coder {
  readonly params: BlockParams;

  constructor(params: BlockParams) {
    super(givenCode(params), "block_encoder_new", ...sizes(params));
    this.params = params;
  }

  /** `count` repair symbols of `source`, from `firstEsi` on. They are views of one new buffer. */
  encode(
    source: Bytes,
    firstEsi = this.params.sourceSymbols,
    count = this.params.repairSymbols,
  ): Uint8Array<ArrayBuffer>[] {
    this.instance.give(asBytes(source, "source"));
    const numbers = [asNumber(firstEsi, "firstEsi"), asNumber(count, "count")];
    const repair = this.ask("block_encode", ...numbers).output();
    const size = this.params.repairSymbolSize;
    return Array.from({ length: count }, (_, i) => repair.subarray(i * size, (i + 1) * size));
  }

  /** Keeps what `symbol` needs of `source`, in place of any earlier block. */
  load(source: Bytes): void {
    this.instance.give(asBytes(source, "source"));
    this.call("block_load");
  }

  /** The loaded block's source or repair symbol with this ESI. */
  symbol(esi: number): Uint8Array<ArrayBuffer> {
    return this.ask("block_symbol", asNumber(esi, "esi")).output();
  }
}

/** Rebuilds one block from its symbols, which may come in any order. */
export class BlockDecoder extends Coder {
  readonly params: BlockParams;

  constructor(params: BlockParams) {
    super(givenCode(params), "block_decoder_new", ...sizes(params));
    this.params = params;
  }

  /**
   * Takes a symbol, and decodes if there may now be enough. After many failed attempts it waits
   * between them, so call `decode` when no more will come.
   */
  push(esi: number, symbol: Bytes): Intake {
    return this.take("block_push", asBytes(symbol, "symbol"), asNumber(esi, "esi"));
  }

  /** Takes a symbol without trying to decode. */
  store(esi: number, symbol: Bytes): Intake {
    return this.take("block_store", asBytes(symbol, "symbol"), asNumber(esi, "esi"));
  }

  /** The block, decoded now if it was not yet. After a `NotEnoughError` it can be given more. */
  decode(): Uint8Array<ArrayBuffer> {
    return this.ask("block_decode").output();
  }

  /** The bytes of as many layers as can be decoded, from the base layer up. */
  decodeLayers(): Uint8Array<ArrayBuffer> {
    return this.ask("block_decode_layers").output();
  }

  /**
   * Has a new or reset decoder hold its result against every symbol, also after the block is
   * complete. `push`, `decode` and `check` then throw a `ContradictionError` if no block fits all
   * the symbols, until `correct` succeeds. This finds faults, and does not authenticate.
   */
  setChecking(checking: boolean): void {
    this.call("block_set_checking", asSwitch(checking, "checking"));
  }

  /** Decodes, and says how many surplus symbols confirm the block. With none, nothing was checked. */
  check(): number {
    return this.call("block_check");
  }

  /**
   * Like `decode`, but finds the bad symbols and leaves them out. It succeeds only if each of the
   * others is confirmed by the rest. After an error the decoder can be given more.
   */
  correct(): Uint8Array<ArrayBuffer> {
    return this.ask("block_correct").output();
  }

  /** The ESIs of the bad symbols that `correct` has found, ascending. */
  badSymbols(): number[] {
    return this.ask("block_bad_symbols").numbers();
  }

  /** A source symbol that was received or recovered, even if the block as a whole has failed. */
  sourceSymbol(esi: number): Uint8Array<ArrayBuffer> | undefined {
    const symbol = this.ask("block_source_symbol", asNumber(esi, "esi")).output();
    return symbol.length > 0 ? symbol : undefined;
  }

  /** The ESIs of the source symbols that are not at hand, ascending. */
  missing(): number[] {
    return this.ask("block_missing").numbers();
  }

  /** How many more symbols are known to be needed. Zero means that decoding is worth a try. */
  get lacking(): number {
    return this.call("block_lacking");
  }

  /** Whether every source symbol is at hand. */
  get isComplete(): boolean {
    return this.call("block_is_complete") === 1;
  }

  /** Forgets every symbol and keeps the memory, ready for another block. */
  reset(): void {
    this.call("block_reset");
  }
}
