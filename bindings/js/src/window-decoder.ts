// The decoder of the sliding-window codes of RFC 8681.

import { asBytes, asNumber, asSwitch, type Bytes, checkNames } from "./arguments.js";
import { Coder } from "./coder.js";
import { ask, Instance, type Operation } from "./module.js";
import { numbersOf, span, type Span, type WindowFormat } from "./window.js";

const ARRIVALS = ["new", "redundant", "late", "far", "conflict", "newInConflict"] as const;

/**
 * How a well-formed packet fits the stream. Only `"new"` and `"newInConflict"` were taken. The
 * packets of a sender that has restarted are late, far or in conflict. To follow it, call `reset`.
 */
export type Arrival = (typeof ARRIVALS)[number];

/** A datagram that has arrived or been rebuilt, or symbols that are given up. */
export type WindowEvent =
  | {
      kind: "datagram";
      bytes: Uint8Array<ArrayBuffer>;
      flow: number;
      /** Its symbols. The next datagram of the stream begins at their end. */
      span: Span;
      isRecovered: boolean;
    }
  | { kind: "lost"; span: Span };

type Report = (event: WindowEvent) => void;

/** What a decoder may assume of the stream, and how long it waits. The defaults suit any sender. */
export interface Reception {
  /** The largest window that the sender may use. 4,095 symbols by default. */
  maxWindow?: number | undefined;
  /** The largest datagram. A low one helps to find where datagrams begin. 65,535 by default. */
  maxDatagramSize?: number | undefined;
  /** The fewest symbols by which the window leaves one behind before it is lost. 128 by default. */
  patience?: number | undefined;
  /** The longest outage that the decoder follows. 2^20 symbols by default. */
  maxGap?: number | undefined;
  /** The ESI of the sender's first datagram, or `null` if it is not known. 0 by default. */
  firstEsi?: number | null | undefined;
  /** Whether repair that is not needed is still checked for a conflict. True by default. */
  verifiesRepair?: boolean | undefined;
}

const SIZES = ["maxWindow", "maxDatagramSize", "patience", "maxGap"] as const;

const COUNTERS = [
  "received",
  "recovered",
  "lostSymbols",
  "duplicates",
  "repair",
  "late",
  "far",
  "conflicts",
  "refused",
] as const;

/** `received` and `recovered` count datagrams, `lostSymbols` symbols, and the others packets. */
export type WindowCounters = Record<(typeof COUNTERS)[number], number>;

function optionalEsi(esi: number | null): number[] {
  return esi === null ? [0, 0] : [1, asNumber(esi, "firstEsi")];
}

/** Reads the list that `wasm/window.rs` describes. */
function* eventsOf(list: Uint8Array<ArrayBuffer>): Generator<WindowEvent> {
  const view = new DataView(list.buffer);
  for (let at = 0; at < list.length;) {
    const [kind, esi, symbols, length] = [0, 4, 8, 12].map((i) => view.getUint32(at + i, true));
    const bytes = list.slice(at + 16, at + 16 + length);
    const own = span([esi, symbols]);
    at += 16 + length;
    yield kind === 0
      ? { kind: "lost", span: own }
      : { kind: "datagram", bytes, flow: kind >> 8, span: own, isRecovered: kind % 256 === 2 };
  }
}

/**
 * Delivers each datagram once, as soon as it has arrived or can be rebuilt, so perhaps out of order.
 *
 * A call gives `report` its events before it returns or throws, and `report` may use the decoder.
 * If `report` throws, it still gets the other events, and the call then throws its first error.
 */
export class WindowDecoder extends Coder {
  /** It joins the stream at the first packet that it is given. */
  constructor(format: WindowFormat, reception: Reception = {}) {
    checkNames(reception, [...SIZES, "firstEsi", "verifiesRepair"], "the reception");
    const usual = ask("window_reception", new Uint8Array()).numbers();
    const { firstEsi = usual[4], verifiesRepair = usual[5] === 1 } = reception;
    const numbers = [
      ...numbersOf(format),
      ...SIZES.map((name, i) => asNumber(reception[name] ?? usual[i], name)),
      ...optionalEsi(firstEsi),
      asSwitch(verifiesRepair, "verifiesRepair"),
    ];
    super(Instance.current, "window_decoder_new", ...numbers);
  }

  /** Takes a source packet of the stream with this flow ID. A malformed one throws harmlessly. */
  pushSource(flow: number, packet: Bytes, report: Report): Arrival {
    this.instance.give(asBytes(packet, "packet"));
    return ARRIVALS[this.#callAndReport(report, "window_push_source", asNumber(flow, "flow"))];
  }

  /** Takes a repair packet. A malformed one throws harmlessly. */
  pushRepair(packet: Bytes, report: Report): Arrival {
    this.instance.give(asBytes(packet, "packet"));
    return ARRIVALS[this.#callAndReport(report, "window_push_repair")];
  }

  /** Gives up all that is missing, for the end of a stream. */
  flush(report: Report): void {
    this.#callAndReport(report, "window_flush");
  }

  /** Flushes, and then joins the next packet's stream, with a new `firstEsi`. */
  reset(firstEsi: number | null, report: Report): void {
    this.#callAndReport(report, "window_reset", ...optionalEsi(firstEsi));
  }

  /**
   * The symbols from the oldest that is neither delivered nor given up to the newest that a packet
   * has named, once there has been a packet. Its ESI is what to acknowledge, for `dropBefore`.
   */
  get unsettled(): Span | undefined {
    const numbers = this.ask("window_unsettled").numbers();
    return numbers.length > 0 ? span(numbers) : undefined;
  }

  /** The fewest further symbols with which it could rebuild all that it has not given up. */
  get lacking(): number {
    return this.call("window_lacking");
  }

  /** What has happened so far. */
  get counters(): WindowCounters {
    const counts = this.ask("window_counters").numbers();
    return Object.fromEntries(COUNTERS.map((name, i) => [name, counts[i]])) as WindowCounters;
  }

  /** The bytes that it holds. */
  get memory(): number {
    return this.call("window_decoder_memory");
  }

  #callAndReport(report: Report, operation: Operation, ...numbers: number[]): number {
    if (typeof report !== "function") throw new TypeError("report must be a function");
    try {
      return this.call(operation, ...numbers);
    } finally {
      reportAll(Instance.current, report);
    }
  }
}

function reportAll(instance: Instance, report: Report): void {
  instance.call("window_events");
  const errors = [];
  for (const event of eventsOf(instance.output())) {
    try {
      report(event);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}
