/// <reference lib="esnext.disposable" preserve="true" />

import { InvalidError } from "./errors.js";
import { Instance, type Operation } from "./module.js";

const INTAKES = ["accepted", "duplicate", "complete", "unneeded"] as const;

/**
 * What became of a symbol or packet. `"complete"` means that it completed its block, which need not
 * be the object's last. `"unneeded"` means that its block was complete already.
 */
export type Intake = (typeof INTAKES)[number];

interface Place {
  instance: Instance;
  handle: number;
}

function release({ instance, handle }: Place): void {
  if (instance === Instance.current) instance.call("free", handle);
}

const forgotten = new FinalizationRegistry(release);

/** An encoder or decoder, which holds memory inside the module. */
export abstract class Coder implements Disposable {
  #place: Place | undefined;

  /** @internal */
  protected constructor(instance: Instance, operation: Operation, ...numbers: number[]) {
    this.#place = { instance, handle: instance.call(operation, ...numbers) };
    forgotten.register(this, this.#place, this);
  }

  /**
   * Gives its memory back at once, and ends its use. The garbage collector does that too, but only
   * between the tasks of the event loop, and it cannot see how much a coder holds.
   */
  free(): void {
    if (!this.#place) return;
    forgotten.unregister(this);
    release(this.#place);
    this.#place = undefined;
  }

  [Symbol.dispose](): void {
    this.free();
  }

  /** @internal */
  protected get instance(): Instance {
    return this.#live().instance;
  }

  /** @internal */
  protected call(operation: Operation, ...numbers: number[]): number {
    const { instance, handle } = this.#live();
    return instance.call(operation, handle, ...numbers);
  }

  /** @internal */
  protected ask(operation: Operation, ...numbers: number[]): Instance {
    this.call(operation, ...numbers);
    return this.instance;
  }

  /** @internal */
  protected take(operation: Operation, bytes: Uint8Array, ...numbers: number[]): Intake {
    this.instance.give(bytes);
    return INTAKES[this.call(operation, ...numbers)];
  }

  #live(): Place {
    if (!this.#place) throw new InvalidError("the coder was freed");
    return this.#place;
  }
}
