// The format and the encoder of the sliding-window codes of RFC 8681.

import { asBytes, asNumber, asText, type Bytes } from "./arguments.js";
import { Coder } from "./coder.js";
import { ask, Instance, type Operation } from "./module.js";

const GF256 = 10;
const NOTHING = new Uint8Array();

/** Consecutive source symbols. Their encoding symbol IDs (ESIs) wrap from 2^32 - 1 to 0. */
export interface Span {
  /** The ESI of the first. */
  esi: number;
  /** How many they are. */
  symbols: number;
  /** The ESI after the last. */
  end: number;
}

/** @internal */
export function span([esi, symbols]: number[]): Span {
  return { esi, symbols, end: (esi + symbols) >>> 0 };
}

/** What both ends of a sliding window must agree on, since no packet carries it. */
export class WindowFormat {
  /** The bytes in a symbol, from 1 to 65,535. */
  readonly symbolSize: number;
  /** The FEC Encoding ID, which names the field: 10 for GF(256), the default, or 9 for GF(2). */
  readonly encodingId: number;
  /** The RFC's WSR, which the coders only carry. It is 0 if it is not given. */
  readonly windowSizeRatio: number;

  constructor(symbolSize: number, encodingId = GF256, windowSizeRatio = 0) {
    this.symbolSize = asNumber(symbolSize, "symbolSize");
    this.encodingId = asNumber(encodingId, "encodingId");
    this.windowSizeRatio = asNumber(windowSizeRatio, "windowSizeRatio");
    this.toFssiBytes(); // It throws if a number is out of range.
    Object.freeze(this);
  }

  /** Reads the text of `toFssi`. */
  static fromFssi(encodingId: number, text: string): WindowFormat {
    return read("window_from_fssi", encodingId, asText(text, "text"));
  }

  /** Reads the bytes of `toFssiBytes`. */
  static fromFssiBytes(encodingId: number, bytes: Bytes): WindowFormat {
    return read("window_from_fssi_bytes", encodingId, asBytes(bytes, "bytes"));
  }

  /** The FEC scheme-specific information (FSSI) as SDP has it, such as `"E:1400,WSR:191"`. */
  toFssi(): string {
    return ask("window_to_fssi", NOTHING, ...numbersOf(this)).text();
  }

  /** The FSSI in its three bytes. */
  toFssiBytes(): Uint8Array<ArrayBuffer> {
    return ask("window_to_fssi_bytes", NOTHING, ...numbersOf(this)).output();
  }

  /** The source symbols that a datagram of `length` bytes takes. */
  symbolsFor(length: number): number {
    return Instance.current.call("window_symbols_for", this.symbolSize, asNumber(length, "length"));
  }
}

function read(operation: Operation, encodingId: number, fssi: Uint8Array): WindowFormat {
  const [symbolSize, ratio] = ask(operation, fssi, asNumber(encodingId, "encodingId")).numbers();
  return new WindowFormat(symbolSize, encodingId, ratio);
}

/** @internal */
export function numbersOf(format: WindowFormat): number[] {
  if (!(format instanceof WindowFormat)) throw new TypeError("format must be a WindowFormat");
  return [format.symbolSize, format.encodingId, format.windowSizeRatio];
}

/**
 * Turns datagrams into source packets, and makes repair packets whenever it is asked. No packet
 * says which kind it is, so send the two kinds apart, or mark them.
 */
export class WindowEncoder extends Coder {
  /** Its window has up to `maxWindow` symbols, from 1 to 4,095. */
  constructor(format: WindowFormat, maxWindow: number) {
    const numbers = [...numbersOf(format), asNumber(maxWindow, "maxWindow")];
    super(Instance.current, "window_encoder_new", ...numbers);
  }

  /**
   * Adds a datagram of up to 65,535 bytes to the window, and gives its source packet. `flow`, from 0
   * to 255, tells apart the streams that share the encoder. It is not sent.
   */
  push(flow: number, datagram: Bytes): Uint8Array<ArrayBuffer> {
    this.instance.give(asBytes(datagram, "datagram"));
    return this.ask("window_push", asNumber(flow, "flow")).output();
  }

  /** This many new repair packets, as views of one new buffer, or none if the window is empty. */
  repair(packets: number): Uint8Array<ArrayBuffer>[] {
    const length = this.call("window_repair", asNumber(packets, "packets"));
    const all = this.instance.output();
    const size = all.length / length;
    return Array.from({ length }, (_, i) => all.subarray(i * size, (i + 1) * size));
  }

  /** Takes the symbols before `esi` out of the window, as they are acknowledged or too old. */
  dropBefore(esi: number): void {
    this.call("window_drop_before", asNumber(esi, "esi"));
  }

  /** Empties the window, and numbers the next source symbol `esi` and the next repair one `key`. */
  restart(esi: number, key: number): void {
    this.call("window_restart", asNumber(esi, "esi"), asNumber(key, "key"));
  }

  /** Changes the most symbols in the window. If it has more now, the oldest leave. */
  setMaxWindow(symbols: number): void {
    this.call("window_set_max_window", asNumber(symbols, "symbols"));
  }

  /** Has a repair symbol cover about (`threshold` + 1) / 16 of the window. 15 by default. */
  setDensity(threshold: number): void {
    this.call("window_set_density", asNumber(threshold, "threshold"));
  }

  /** Puts this many symbols in each later repair packet. 1 by default. */
  setSymbolsPerPacket(symbols: number): void {
    this.call("window_set_symbols_per_packet", asNumber(symbols, "symbols"));
  }

  /** The symbols in the window. Its `end` is the ESI of the next datagram. */
  get window(): Span {
    return span(this.ask("window_window").numbers());
  }

  /** The bytes that it holds. */
  get memory(): number {
    return this.call("window_encoder_memory");
  }
}
