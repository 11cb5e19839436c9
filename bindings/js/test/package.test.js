import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { gzipSync } from "node:zlib";

import { version } from "fecund";

const ROOT = join(import.meta.dirname, "..");
const folder = mkdtempSync(join(tmpdir(), "fecund-"));
const run = (program, ...rest) => execFileSync(program, rest, { cwd: folder, encoding: "utf8" });
let packed;

before(() => {
  [packed] = JSON.parse(run("npm", "pack", "--json", "--ignore-scripts", ROOT));
  writeFileSync(join(folder, "package.json"), "{}");
  run("npm", "install", "--offline", "--no-audit", `./${packed.filename}`);
});
after(() => rmSync(folder, { recursive: true }));

test("all that a page downloads of it is at most 300 kB gzipped", () => {
  const code = packed.files.map(({ path }) => path).filter((path) => /\.(js|wasm)$/.test(path));
  const sizes = code.map((path) => gzipSync(readFileSync(join(ROOT, path))).length);
  const total = sizes.reduce((sum, size) => sum + size);
  assert.ok(code.includes("dist/fecund.wasm") && total <= 300_000, `${total} bytes`);
});

test("the module has the package's version", () => {
  assert.equal(version(), packed.version);
});

test("the README's examples run and type-check where it is installed", () => {
  const readme = readFileSync(join(ROOT, "README.md"), "utf8");
  const examples = [...readme.matchAll(/```js\n(.*?)```/gs)];
  const outputs = examples.map(([, code], i) => {
    for (const ending of ["mjs", "mts"]) writeFileSync(join(folder, `${i}.${ending}`), code);
    run(
      join(ROOT, "node_modules/.bin/tsc"),
      "--strict",
      "--noEmit",
      "--module",
      "nodenext",
      `${i}.mts`,
    );
    return run(process.execPath, `${i}.mjs`);
  });
  assert.deepEqual(outputs, [
    "true\nmore symbols needed: 57\n",
    "rebuilt 100000 bytes\n",
    "hello\n",
  ]);
});

test("the module may be given as an address, as bytes or compiled", () => {
  for (const source of ["url", "bytes", "new WebAssembly.Module(bytes)"]) {
    const script = `import { readFileSync } from "node:fs";
      import { init, kernel } from "fecund";
      const url = import.meta.resolve("fecund/fecund.wasm"), bytes = readFileSync(new URL(url));
      await init(bytes.subarray(1)).catch(() => console.log("refused"));
      await init(${source});
      console.log(kernel());`;
    assert.equal(run(process.execPath, "--input-type=module", "-e", script), "refused\nsimd128\n");
  }
});
