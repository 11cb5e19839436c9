import { asBytes, asNumber, asSwitch, type Bytes } from "./arguments.js";
import { Coder, type Intake } from "./coder.js";
import { Instance, type Operation } from "./module.js";
import { type Choices, Oti, type PayloadId, storedForm } from "./oti.js";

// In a list, each packet follows its length in four bytes: see `wasm/object.rs`.
const PREFIX = 4;
/** A list of this size is still in the cache when the module reads it. */
const LIST_BYTES = 64 << 10;
/** The data starts at a multiple of this, since vectors are read fastest from there. */
const ALIGNMENT = 16;

/** Cuts an object into packets, and computes its repair packets. */
export class ObjectEncoder extends Coder {
  readonly oti: Oti;

  /** It keeps a copy of `data`, which must have the OTI's length. */
  constructor(oti: Oti, data: Bytes) {
    const stored = storedForm(oti);
    const start = Math.ceil(stored.length / ALIGNMENT) * ALIGNMENT;
    const instance = Instance.current.givePair(stored, asBytes(data, "data"), start);
    super(instance, "object_encoder_new", stored.length, start);
    this.oti = oti;
  }

  /**
   * The source packets, and then as many repair packets as the OTI says. Like those of the other
   * methods that give many, they are views of one new buffer.
   */
  packets(): Uint8Array<ArrayBuffer>[] {
    return this.#list("object_packets");
  }

  /** The source packets alone, which take no computing. */
  sourcePackets(): Uint8Array<ArrayBuffer>[] {
    return this.#list("object_source_packets");
  }

  /**
   * Each block's repair packets with the numbers from `start` to just before `end`, counting from
   * 0, as far as the code has them.
   */
  repairPackets(start: number, end: number): Uint8Array<ArrayBuffer>[] {
    return this.#list("object_repair_packets", asNumber(start, "start"), asNumber(end, "end"));
  }

  /** The packet of one symbol, on demand. */
  packet(block: number, esi: number): Uint8Array<ArrayBuffer> {
    return this.ask("object_packet", asNumber(block, "block"), asNumber(esi, "esi")).output();
  }

  #list(operation: Operation, ...numbers: number[]): Uint8Array<ArrayBuffer>[] {
    const { buffer } = this.instance.output(this.call(operation, ...numbers));
    const [lengths, packets] = [new DataView(buffer), [] as Uint8Array<ArrayBuffer>[]];
    for (let at = 0; at < buffer.byteLength;) {
      const length = lengths.getUint32(at, true);
      packets.push(new Uint8Array(buffer, at + PREFIX, length));
      at += PREFIX + length;
    }
    return packets;
  }
}

/** Rebuilds an object from its packets, which may come in any order. */
export class ObjectDecoder extends Coder {
  readonly oti: Oti;

  /** Its memory grows with the packets that it is given. */
  constructor(oti: Oti) {
    super(Instance.current.give(storedForm(oti)), "object_decoder_new");
    this.oti = oti;
  }

  /**
   * Takes a packet, and decodes its block if there may now be enough. The result `"complete"` is
   * about that block alone, so stop at `isComplete`. It waits between many failed attempts, so call
   * `finish` when no more will come. A malformed packet throws, and does no harm.
   */
  push(packet: Bytes): Intake {
    return this.take("object_push", asBytes(packet, "packet"));
  }

  /** Takes a packet without trying to decode. */
  store(packet: Bytes): Intake {
    return this.take("object_store", asBytes(packet, "packet"));
  }

  /** Decodes every block that can be, and throws a `NotEnoughError` if any is left. */
  decode(): void {
    this.call("object_decode");
  }

  /** Decodes what is left, and gives the whole object. No block may have been released. */
  finish(): Uint8Array<ArrayBuffer> {
    return this.ask("object_finish").output();
  }

  /**
   * As `BlockDecoder.setChecking`, for each block. `block` withholds one that a symbol contradicts
   * or has yet to meet. Symbols that come after its release are not checked.
   */
  setChecking(checking: boolean): void {
    this.call("object_set_checking", asSwitch(checking, "checking"));
  }

  /** Decodes, and says how many surplus symbols confirm the object, over all its blocks. */
  check(): number {
    return this.call("object_check");
  }

  /** Corrects every block that can be, and throws unless that completes the object. */
  correct(): void {
    this.call("object_correct");
  }

  /** The bad symbols that `correct` has found, ascending, even if it failed on other blocks. */
  badSymbols(): PayloadId[] {
    const numbers = this.ask("object_bad_symbols").numbers();
    return Array.from({ length: numbers.length / 2 }, (_, i) => ({
      block: numbers[2 * i],
      esi: numbers[2 * i + 1],
    }));
  }

  /** The bytes of a block that is decoded and not released. */
  block(block: number): Uint8Array<ArrayBuffer> | undefined {
    const bytes = this.ask("object_block", asNumber(block, "block")).output();
    return bytes.length > 0 ? bytes : undefined;
  }

  /** Frees a decoded block's memory for later blocks. The block still counts as complete. */
  release(block: number): void {
    this.call("object_release", asNumber(block, "block"));
  }

  /** The encoding symbol IDs of a block's source symbols that are not at hand, ascending. */
  missing(block: number): number[] {
    return this.ask("object_missing", asNumber(block, "block")).numbers();
  }

  /** How many more symbols are known to be needed. Zero means that decoding is worth a try. */
  get lacking(): number {
    return this.call("object_lacking");
  }

  /** Whether every block is decoded. */
  get isComplete(): boolean {
    return this.call("object_is_complete") === 1;
  }

  /** Forgets every packet, ready for another object with the same parameters. */
  reset(): void {
    this.call("object_reset");
  }
}

/** The decoder of `decode`. It is not exported, so that its method is no part of the API. */
class ListDecoder extends ObjectDecoder {
  storeAll(packets: Iterable<Bytes>): void {
    // An iterator may reuse its buffer or call fecund, so the list is gathered outside the module.
    let list = new Uint8Array(LIST_BYTES);
    let end = 0;
    for (const given of packets) {
      const packet = asBytes(given, "a packet");
      const size = PREFIX + packet.length;
      if (end + size > list.length) {
        this.take("object_store_list", list.subarray(0, end));
        end = 0;
        if (size > list.length) list = new Uint8Array(size);
      }
      for (let i = 0; i < PREFIX; i++) list[end + i] = packet.length >>> (8 * i);
      list.set(packet, end + PREFIX);
      end += size;
    }
    this.take("object_store_list", list.subarray(0, end));
  }
}

/** An object's packets, and the OTI that a receiver needs beside them. */
export interface Encoded {
  oti: Oti;
  /** The source packets and then the repair packets, as views of one new buffer. */
  packets: Uint8Array<ArrayBuffer>[];
}

/** Turns data into packets, of which any large enough share rebuilds it. */
export function encode(data: Bytes, choices?: Choices): Encoded {
  const oti = Oti.choose(asBytes(data, "data").length, choices);
  const encoder = new ObjectEncoder(oti, data);
  try {
    return { oti, packets: encoder.packets() };
  } finally {
    encoder.free();
  }
}

/** Rebuilds data from packets in any order. Repeated and malformed ones are passed over. */
export function decode(oti: Oti, packets: Iterable<Bytes>): Uint8Array<ArrayBuffer> {
  const decoder = new ListDecoder(oti);
  try {
    decoder.storeAll(packets);
    return decoder.finish();
  } finally {
    decoder.free();
  }
}
