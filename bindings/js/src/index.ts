import { ask, Instance } from "./module.js";

export type { Bytes } from "./arguments.js";
export { BlockDecoder, BlockEncoder, BlockParams, type Layer } from "./block.js";
export type { Intake } from "./coder.js";
export { FecundError, InvalidError, LimitError, NotEnoughError } from "./errors.js";
export { decode, encode, type Encoded, ObjectDecoder, ObjectEncoder } from "./object.js";
export { type Choices, Oti, type PayloadId } from "./oti.js";

const [version, kernel, ...schemes] = ask("about", new Uint8Array()).text().split(" ");

export const VERSION: string = version;

/** The name of the vector code that does the arithmetic. */
export const KERNEL: string = kernel;

/** The names of the erasure codes. */
export const SCHEMES: readonly string[] = Object.freeze(schemes);

/** The size of the module's memory. What is freed there is used again, but it never shrinks. */
export function memoryBytes(): number {
  return Instance.current.memoryBytes;
}
