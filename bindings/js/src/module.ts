// Calls the WebAssembly module, by the convention that `wasm/lib.rs` describes.

import { ContradictionError, InvalidError, LimitError, NotEnoughError } from "./errors.js";
import { compiled } from "./loading.js";

/** The module's functions. Each is exported with the prefix `fecund_`. */
export type Operation =
  | "about"
  | "free"
  | "input"
  | `oti_${"new" | "from_standard" | "to_standard" | "code" | "sizes" | "block" | "payload_id"}`
  | `${"object" | "block"}_${"encoder_new" | "decoder_new" | "push" | "store" | "decode"}`
  | `${"object" | "block"}_${"missing" | "lacking" | "is_complete" | "reset"}`
  | `${"object" | "block"}_${"set_checking" | "check" | "correct" | "bad_symbols"}`
  | `object_${"packets" | "source_packets" | "repair_packets" | "packet"}`
  | `object_${"store_list" | "finish" | "block" | "release"}`
  | `block_${"params" | "encode" | "load" | "symbol" | "decode_layers" | "source_symbol"}`
  | `window_${"symbols_for" | `${"to" | "from"}_${"fssi" | "fssi_bytes"}`}`
  | `window_${"encoder" | "decoder"}_${"new" | "memory"}`
  | `window_${"restart" | "window" | "push" | "drop_before" | "repair"}`
  | `window_set_${"max_window" | "density" | "symbols_per_packet"}`
  | `window_${"reception" | "push_source" | "push_repair" | "flush" | "reset" | "events"}`
  | `window_${"unsettled" | "lacking" | "counters"}`;

type Functions = Record<Operation | "output" | "output_length", (...numbers: number[]) => number>;

const decoder = new TextDecoder();

/** One instance of the module, with its memory. */
export class Instance {
  static #current: Instance | undefined;

  readonly #functions: Functions;
  readonly #memory: WebAssembly.Memory;
  #view = new Uint8Array();

  private constructor() {
    const { exports } = new WebAssembly.Instance(compiled());
    const named = Object.entries(exports).map(([name, f]) => [name.replace("fecund_", ""), f]);
    this.#functions = Object.fromEntries(named) as Functions;
    this.#memory = exports.memory as WebAssembly.Memory;
  }

  static get current(): Instance {
    return (Instance.#current ??= new Instance());
  }

  get memoryBytes(): number {
    return this.#memory.buffer.byteLength;
  }

  call(operation: Operation, ...numbers: number[]): number {
    if (this !== Instance.current) {
      throw new LimitError("this coder was lost when the module was restarted");
    }
    let result;
    try {
      result = this.#functions[operation](...numbers);
    } catch (cause) {
      // Rust cannot unwind here, so the state that a failed allocation leaves is of no use.
      Instance.#current = undefined;
      const message = "the module stopped, most likely for lack of memory, and was restarted";
      throw new LimitError(`${message}: call free() on coders that are done`, { cause });
    }
    if (result >= 0) return result;
    if (result === -1) throw new InvalidError(this.text());
    if (result === -2) throw new LimitError(this.text());
    if (result === -3) throw new ContradictionError(...this.numbers());
    throw new NotEnoughError(-4 - result);
  }

  /** Sets the input of the next call. */
  give(bytes: Uint8Array): this {
    const start = this.call("input", bytes.length);
    this.#bytes().set(bytes, start);
    return this;
  }

  /** Sets the input of the next call to `first`, and `second` from `start` on. */
  givePair(first: Uint8Array, second: Uint8Array, start = first.length): this {
    const at = this.call("input", start + second.length);
    this.#bytes().set(first, at);
    this.#bytes().set(second, at + start);
    return this;
  }

  /** A copy of the last call's output, which therefore outlives any growth of the memory. */
  output(length = this.#functions.output_length()): Uint8Array<ArrayBuffer> {
    const start = this.#functions.output();
    return this.#bytes().slice(start, start + length);
  }

  text(): string {
    return decoder.decode(this.output());
  }

  numbers(): number[] {
    const view = new DataView(this.output().buffer);
    return Array.from({ length: view.byteLength / 8 }, (_, i) => view.getFloat64(8 * i, true));
  }

  #bytes(): Uint8Array<ArrayBuffer> {
    // Growing the memory empties every view of it.
    if (this.#view.length === 0) this.#view = new Uint8Array(this.#memory.buffer);
    return this.#view;
  }
}

/** Calls a function that needs no coder, and returns the instance that has its output. */
export function ask(operation: Operation, input: Uint8Array, ...numbers: number[]): Instance {
  const instance = Instance.current.give(input);
  instance.call(operation, ...numbers);
  return instance;
}
