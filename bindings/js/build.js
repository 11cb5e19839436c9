// Builds `dist/fecund.wasm`, as small as it can be without getting slower.

import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";

import binaryen from "binaryen";

const TARGET = "wasm32-unknown-unknown";

/** The functions of `core` that only panic, and the form of our errors that only they print. */
const PANICS = /4core(9panicking|.*_fail(ed)?$)|fecund\.\.error\.\.Error.*fmt\.\.Debug/;

function compile() {
  const registry = join(process.env.CARGO_HOME ?? join(homedir(), ".cargo"), "registry", "src");
  const flags = [
    "-Ctarget-feature=+simd128",
    "--cfg=fecund_simd128_only",
    "-Cllvm-args=-inline-threshold=5",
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

/** @param {Uint8Array} compiled */
function shrink(compiled) {
  const module = binaryen.readBinary(compiled);
  dropPanicMessages(module);
  binaryen.setOptimizeLevel(2);
  binaryen.setShrinkLevel(2);
  binaryen.setOneCallerInlineMaxSize(20);
  module.optimize();
  module.optimize();
  // Like functions compress better side by side.
  module.runPasses(["reorder-functions-by-name", "strip-debug", "strip-producers"]);
  if (!module.validate()) throw new Error("the optimised module is not valid");
  return module.emitBinary();
}

process.chdir(import.meta.dirname);
const module = shrink(compile());
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
writeFileSync("dist/fecund.wasm", module);
