import { asBytes, asNumber, asText, type Bytes, checkNames } from "./arguments.js";
import { BlockParams } from "./block.js";
import { InvalidError } from "./errors.js";
import { ask, Instance } from "./module.js";

/** What a sender may choose. Give at most one of the three amounts of repair. */
export interface Choices {
  /** One of `schemes()` with any settings, such as `"ldpc-staircase n1=7"`. RaptorQ by default. */
  scheme?: string | undefined;
  /** The bytes of data in a packet. */
  symbolSize?: number | undefined;
  /** The most source symbols in a block. */
  blockSymbols?: number | undefined;
  /** The repair symbols for each block. */
  repairSymbols?: number | undefined;
  /** The repair symbols as a share of the source symbols, such as 0.2. */
  repairRatio?: number | undefined;
  /** The share of packets that may be lost at random. It is 0.1 if no amount is given. */
  expectedLoss?: number | undefined;
  /** The mean length of a run of lost packets at the expected loss. 1 means independent losses. */
  meanBurst?: number | undefined;
  /** The share of objects that may fail at the expected loss. One in a million by default. */
  failureRate?: number | undefined;
}

/** Names a symbol by its block, and by its encoding symbol ID (ESI) in that block. */
export interface PayloadId {
  block: number;
  esi: number;
}

const AMOUNTS = ["repairSymbols", "repairRatio", "expectedLoss"] as const;
const CHOICES = ["scheme", "symbolSize", "blockSymbols", ...AMOUNTS, "meanBurst", "failureRate"];

function optional(value: number | undefined, name: string): [number, number] {
  return value === undefined ? [0, 0] : [1, asNumber(value, name)];
}

/** Object transmission information: how an object is cut and coded. A decoder needs it. */
export class Oti {
  readonly #stored: Uint8Array<ArrayBuffer>;

  /** The scheme's name and all its settings. */
  readonly code: string;
  /** The scheme's name alone. */
  readonly scheme: string;
  /** The bytes of the object. */
  readonly length: number;
  readonly symbolSize: number;
  /** How many blocks the object is cut into. */
  readonly blocks: number;
  readonly maxPacketSize: number;
  /** How many repair packets a block gets unless more are asked for. */
  readonly repairPackets: number;

  private constructor(stored: Uint8Array<ArrayBuffer>) {
    this.#stored = stored;
    this.code = ask("oti_code", stored).text();
    [this.scheme] = this.code.split(" ");
    const sizes = ask("oti_sizes", stored).numbers();
    [this.length, this.symbolSize, this.blocks, this.maxPacketSize, this.repairPackets] = sizes;
    Object.freeze(this);
  }

  /** Chooses the parameters for an object of `length` bytes. */
  static choose(length: number, choices: Choices = {}): Oti {
    checkNames(choices, CHOICES, "the choices");
    const given = AMOUNTS.filter((name) => choices[name] !== undefined);
    if (given.length > 1) throw new InvalidError(`give only one of ${given.join(" and ")}`);
    const amounts = given.map((name) => [AMOUNTS.indexOf(name) + 1, asNumber(choices[name], name)]);
    const numbers = [
      asNumber(length, "length"),
      ...optional(choices.symbolSize, "symbolSize"),
      ...optional(choices.blockSymbols, "blockSymbols"),
      ...(amounts.at(0) ?? [0, 0]),
      ...optional(choices.meanBurst, "meanBurst"),
      ...optional(choices.failureRate, "failureRate"),
    ];
    const code = asText(choices.scheme ?? "raptorq", "scheme");
    return new Oti(ask("oti_new", code, ...numbers).output());
  }

  /** Reads the form of `toBytes`, which fecund has in every language. */
  static fromBytes(bytes: Bytes): Oti {
    return new Oti(new Uint8Array(asBytes(bytes, "bytes")));
  }

  /** Reads the form that the scheme's standard gives, as other implementations send it. */
  static fromStandardBytes(scheme: string, bytes: Bytes): Oti {
    const name = asText(scheme, "scheme");
    const instance = Instance.current.givePair(name, asBytes(bytes, "bytes"));
    instance.call("oti_from_standard", name.length);
    return new Oti(instance.output());
  }

  /** A form that includes the scheme and that later releases will read. */
  toBytes(): Uint8Array<ArrayBuffer> {
    return this.#stored.slice();
  }

  /** The form that the scheme's standard gives. It does not name the scheme. */
  toStandardBytes(): Uint8Array<ArrayBuffer> {
    return ask("oti_to_standard", this.#stored).output();
  }

  /** The parameters of one block. */
  block(block: number): BlockParams {
    const [, , source, repair] = ask("oti_block", this.#stored, asNumber(block, "block")).numbers();
    return new BlockParams(this.code, source, repair, this.symbolSize);
  }

  /** Where a block's bytes start and end in the object. */
  blockRange(block: number): [start: number, end: number] {
    const [start, end] = ask("oti_block", this.#stored, asNumber(block, "block")).numbers();
    return [start, end];
  }

  /** Reads which symbol a packet carries. */
  payloadId(packet: Bytes): PayloadId {
    const instance = Instance.current.givePair(this.#stored, asBytes(packet, "packet"));
    instance.call("oti_payload_id", this.#stored.length);
    const [block, esi] = instance.numbers();
    return { block, esi };
  }
}

/** @internal */
export function storedForm(oti: Oti): Uint8Array {
  if (!(oti instanceof Oti)) throw new TypeError("oti must be an Oti: see Oti.fromBytes");
  return oti.toBytes();
}
