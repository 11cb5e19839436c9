// Checks the types of arguments, which WebAssembly would convert without a word.

/** Bytes that fecund reads. It copies them, so the caller may reuse them at once. */
export type Bytes = ArrayBufferView | ArrayBuffer;

export function asBytes(value: Bytes, name: string): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (ArrayBuffer.isView(value)) {
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  }
  // `instanceof` would miss a buffer from another frame.
  if (Object.prototype.toString.call(value) === "[object ArrayBuffer]") {
    return new Uint8Array(value);
  }
  throw new TypeError(`${name} must be a Uint8Array, another view or an ArrayBuffer`);
}

export function asNumber(value: unknown, name: string): number {
  if (typeof value !== "number") throw new TypeError(`${name} must be a number`);
  return value;
}

export function asSwitch(value: unknown, name: string): number {
  if (typeof value !== "boolean") throw new TypeError(`${name} must be true or false`);
  return Number(value);
}

/** A misspelt option would otherwise show only as lost data. */
export function checkNames(options: unknown, known: string[], name: string): void {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`${name} must be an object`);
  }
  const unknown = Object.keys(options).find((own) => !known.includes(own));
  if (unknown !== undefined) {
    throw new TypeError(`${JSON.stringify(unknown)} is none of ${known.join(", ")}`);
  }
}

const encoder = new TextEncoder();

export function asText(value: unknown, name: string): Uint8Array {
  if (typeof value !== "string") throw new TypeError(`${name} must be a string`);
  return encoder.encode(value);
}
