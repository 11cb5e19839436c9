import { decode, encode, init, NotEnoughError } from "fecund";

import { painterOf, SAMPLES, show, TILE_BYTES, TILES, tilesOf } from "./pictures.js";

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 */
function element(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

/**
 * @param {string} id
 * @param {string} text
 */
function say(id, text) {
  element(id, HTMLElement).textContent = text;
}

const sample = element("sample", HTMLSelectElement);
const [file, loss, repair] = ["file", "loss", "repair"].map((id) => element(id, HTMLInputElement));

// Each packet keeps its luck, so that moving the slider up only ever loses more.
const luck = Array.from({ length: 3 * TILES }, Math.random);
let picture = tilesOf(SAMPLES.Hills);

/**
 * Repeats a job, because a browser's clock is too coarse to time it once.
 * @template T
 * @param {() => T} job
 */
function timed(job) {
  const result = job();
  const start = performance.now();
  let runs = 0;
  for (; runs === 0 || performance.now() - start < 12; runs++) job();
  const milliseconds = (performance.now() - start) / runs;
  const gigabits = (8 * picture.length) / milliseconds / 1e6;
  return { result, speed: `${milliseconds.toFixed(1)}\xa0ms (${gigabits.toFixed(1)}\xa0Gbit/s)` };
}

/**
 * What a receiver has without decoding: the tiles whose own packets came.
 * @param {import("fecund").Oti} oti
 * @param {Uint8Array[]} packets
 */
function undecoded(oti, packets) {
  const tiles = new Uint8Array(oti.length);
  let lost = TILES;
  for (const packet of packets) {
    const { esi } = oti.payloadId(packet);
    if (esi >= TILES) continue;
    tiles.set(packet.subarray(-TILE_BYTES), esi * TILE_BYTES);
    lost--;
  }
  return { tiles, lost };
}

function update() {
  say("loss-shown", `${loss.value}%`);
  say("repair-shown", `${repair.value}%`);
  const choices = { symbolSize: TILE_BYTES, repairRatio: repair.valueAsNumber / 100 };
  const encoding = timed(() => encode(picture, choices));
  const { oti, packets } = encoding.result;
  const arrived = packets.filter((_, i) => luck[i] >= loss.valueAsNumber / 100);

  const { tiles, lost } = undecoded(oti, arrived);
  show(element("plain", HTMLCanvasElement), tiles);
  say("plain-result", `Tiles lost: ${lost} of ${TILES}.`);

  const canvas = element("repaired", HTMLCanvasElement);
  const count = `${arrived.length} of ${packets.length} packets arrived.`;
  const encoded = `Encoding this megabyte took ${encoding.speed}`;
  try {
    const decoding = timed(() => decode(oti, arrived));
    show(canvas, decoding.result);
    say("repaired-result", `${count} The picture is whole.`);
    say("speed", `${encoded}, and decoding it took ${decoding.speed}.`);
  } catch (error) {
    if (!(error instanceof NotEnoughError)) throw error;
    show(canvas, tiles);
    say("repaired-result", `${count} Rebuilding needs at least ${error.lacking} more.`);
    say("speed", `${encoded}.`);
  }
}

/** @param {import("./pictures.js").Painter} painter */
function choose(painter) {
  say("problem", "");
  picture = tilesOf(painter);
  update();
}

async function chooseFile() {
  const chosen = file.files?.[0];
  if (!chosen) return;
  const image = await createImageBitmap(chosen).catch(() => undefined);
  if (!image) {
    say("problem", `${chosen.name} is not a picture that this browser can read.`);
    return;
  }
  sample.selectedIndex = -1;
  choose(painterOf(image));
}

await init();
sample.append(...Object.keys(SAMPLES).map((name) => new Option(name)));
sample.addEventListener("change", () => {
  file.value = "";
  choose(SAMPLES[sample.value]);
});
file.addEventListener("change", chooseFile);
loss.addEventListener("input", update);
repair.addEventListener("input", update);
update();
