import { ask, Instance } from "./module.js";

export type { Bytes } from "./arguments.js";
export { BlockDecoder, BlockEncoder, BlockParams, type Layer } from "./block.js";
export type { Intake } from "./coder.js";
export {
  ContradictionError,
  FecundError,
  InvalidError,
  LimitError,
  NotEnoughError,
} from "./errors.js";
export { init, type Source } from "./loading.js";
export { decode, encode, type Encoded, ObjectDecoder, ObjectEncoder } from "./object.js";
export { type Choices, Oti, type PayloadId } from "./oti.js";
export {
  type Arrival,
  type Reception,
  type WindowCounters,
  WindowDecoder,
  type WindowEvent,
} from "./window-decoder.js";
export { type Span, WindowEncoder, WindowFormat } from "./window.js";

/** The version, the kernel, and then the schemes. */
function about(): string[] {
  return ask("about", new Uint8Array()).text().split(" ");
}

export function version(): string {
  return about()[0];
}

/** The name of the vector code that does the arithmetic. */
export function kernel(): string {
  return about()[1];
}

/** The names of the erasure codes. */
export function schemes(): string[] {
  return about().slice(2);
}

/** The size of the module's memory. What is freed there is used again, but it never shrinks. */
export function memoryBytes(): number {
  return Instance.current.memoryBytes;
}
