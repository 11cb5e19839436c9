// Runs a Rust test program that was built for WebAssembly, as cargo's runner for that target.
// The program cannot print. A test that fails traps, and the stack trace has its name.

import { readFileSync } from "node:fs";

Error.stackTraceLimit = 40;
const { instance } = await WebAssembly.instantiate(readFileSync(process.argv[2]));
process.exitCode = instance.exports.main(0, 0);
