// Finds and compiles the module. A top-level `await` would be simpler, but many bundlers refuse it,
// and a worker that imported it would miss its first messages.

import { FecundError } from "./errors.js";

/** The address of `fecund.wasm`, its bytes, or the module compiled. */
export type Source = URL | string | BufferSource | WebAssembly.Module;

interface NodeProcess {
  getBuiltinModule?(name: "node:fs"): { readFileSync(url: URL): Uint8Array<ArrayBuffer> };
}

// An `import` of it would make bundlers look for the module, which browsers lack.
const fs = (globalThis as { process?: NodeProcess }).process?.getBuiltinModule?.("node:fs");
const usualUrl = (): URL => new URL("fecund.wasm", import.meta.url);

let module: WebAssembly.Module | undefined;
let loading: Promise<void> | undefined;

async function download(address: URL | string): Promise<WebAssembly.Module> {
  try {
    if (fs && String(address).startsWith("file:")) {
      return await WebAssembly.compile(fs.readFileSync(new URL(address)));
    }
    return await WebAssembly.compile(await (await fetch(address)).arrayBuffer());
  } catch (cause) {
    const problem = `no module for fecund could be loaded from ${String(address)}`;
    throw new FecundError(`${problem}: give init() the address of fecund.wasm`, { cause });
  }
}

async function compile(source: Source): Promise<WebAssembly.Module> {
  if (typeof source === "string" || source instanceof URL) return download(source);
  return source instanceof WebAssembly.Module ? source : WebAssembly.compile(source);
}

/**
 * Loads the module, by default from beside this script. A browser must await it before any other
 * call. Node need not. Once it has succeeded, further calls do nothing.
 */
export async function init(source?: Source): Promise<void> {
  if (module) return;
  loading ??= compile(source ?? usualUrl())
    .then((result) => void (module ??= result))
    .finally(() => (loading = undefined));
  await loading;
}

/** @internal */
export function compiled(): WebAssembly.Module {
  if (module) return module;
  if (!fs) throw new FecundError("fecund is not loaded yet: await init() first");
  return (module = new WebAssembly.Module(fs.readFileSync(usualUrl())));
}
