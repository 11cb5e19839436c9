// Builds `dist/fecund.wasm`, as small as it can be without getting slower.

import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";

import binaryen from "binaryen";

import { withLikeFunctionsTogether } from "./function-order.js";
import { packTables, unpackTablesAtStart } from "./packed-tables.js";

const TARGET = "wasm32-unknown-unknown";

/** The functions of `core` that only panic, and the form of our errors that only they print. */
const PANICS = /4core(9panicking|.*_fail(ed)?$)|fecund\.\.error\.\.Error.*fmt\.\.Debug/;

function compile() {
  const registry = join(process.env.CARGO_HOME ?? join(homedir(), ".cargo"), "registry", "src");
  const flags = [
    "-Ctarget-feature=+simd128",
    "--cfg=fecund_simd128_only",
    "-Cllvm-args=-inline-threshold=5",
    // The kernels are unrolled by hand where that pays.
    "-Cllvm-args=-unroll-runtime=false",
    "-Cllvm-args=-unroll-allow-partial=false",
    "-Cllvm-args=-unroll-allow-peeling=false",
    // The module would otherwise name the builder's folders.
    `--remap-path-prefix=${resolve("../..")}=`,
    `--remap-path-prefix=${registry}=`,
  ];
  const options = ["--locked", "--release", `--target=${TARGET}`, "--target-dir=target"];
  execFileSync("cargo", ["build", ...options], {
    stdio: "inherit",
    env: { ...process.env, CARGO_ENCODED_RUSTFLAGS: flags.join("\x1f") },
  });
  return readFileSync(`target/${TARGET}/release/fecund_wasm.wasm`);
}

/**
 * A panic has nowhere to print here, so it traps at once. Every check that leads to one stays.
 * @param {binaryen.Module} module
 */
function dropPanicMessages(module) {
  for (let index = 0; index < module.getNumFunctions(); index++) {
    const own = module.getFunctionByIndex(index);
    if (PANICS.test(binaryen.getFunctionInfo(own).name)) {
      // @ts-expect-error: binaryen's type declarations lack this part of its API.
      binaryen.Function.setBody(own, module.unreachable());
    }
  }
}

/**
 * Nor is there any use for the places of panics in the source, so they and their files' names
 * become zeros. Each is four words of the constant data: the address and the length of a file's
 * name, a line and a column.
 * @param {Buffer} constants
 * @param {number} offset Their address.
 */
function dropPanicPlaces(constants, offset) {
  const unused = [];
  for (let at = 0; at + 16 <= constants.length; at += 4) {
    const start = constants.readUInt32LE(at) - offset;
    const end = start + constants.readUInt32LE(at + 4);
    const name = start >= 0 && end <= constants.length && constants.toString("latin1", start, end);
    if (name && /^[\w./-]+\.rs$/.test(name)) unused.push([at, at + 16], [start, end]);
  }
  for (const [start, end] of unused) constants.fill(0, start, end);
}

/**
 * The part of the binary that is its constant data, and the address that this will have.
 * @param {Buffer} compiled
 */
function constantsOf(compiled) {
  const module = binaryen.readBinary(compiled);
  /** @type {{ offset: number, data: ArrayBuffer }} */
  // @ts-expect-error: binaryen's type declarations have an older name for this part of its API.
  const { offset, data } = module.getDataSegmentInfo(module.getDataSegment(".rodata"));
  const start = compiled.indexOf(Buffer.from(data));
  return { constants: compiled.subarray(start, start + data.byteLength), offset };
}

/** @param {Buffer} compiled */
function shrink(compiled) {
  const { constants, offset } = constantsOf(compiled);
  dropPanicPlaces(constants, offset);
  const packings = packTables(constants);
  const module = binaryen.readBinary(compiled);
  unpackTablesAtStart(module, offset, packings);
  dropPanicMessages(module);
  binaryen.setOptimizeLevel(2);
  binaryen.setShrinkLevel(2);
  binaryen.setOneCallerInlineMaxSize(20);
  // The lowest addresses are the far end of the stack, so a sum that wraps cannot mean one.
  binaryen.setLowMemoryUnused(true);
  module.optimize();
  module.optimize();
  module.runPasses(["strip-debug", "strip-producers"]);
  const ordered = withLikeFunctionsTogether(module.emitBinary());
  if (!ordered.validate()) throw new Error("the optimised module is not valid");
  return ordered.emitBinary();
}

process.chdir(import.meta.dirname);
const module = shrink(compile());
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
writeFileSync("dist/fecund.wasm", module);
