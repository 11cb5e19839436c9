// Pictures as bytes, in tiles that each fill one packet.

export const WIDTH = 640;
export const HEIGHT = 400;
const TILE_WIDTH = 16;
const TILE_HEIGHT = 20;
const ROW_BYTES = 4 * TILE_WIDTH;
export const TILE_BYTES = ROW_BYTES * TILE_HEIGHT;
export const TILES = (WIDTH / TILE_WIDTH) * (HEIGHT / TILE_HEIGHT);

/** @typedef {(context: CanvasRenderingContext2D) => void} Painter */

/** @type {Painter} */
function paintHills(context) {
  const sky = context.createLinearGradient(0, 0, 0, 280);
  ["#364fc7", "#e64980", "#ffd43b"].forEach((colour, i) => sky.addColorStop(i / 2, colour));
  context.fillStyle = sky;
  context.fillRect(0, 0, WIDTH, HEIGHT);
  context.fillStyle = "#fff9db";
  context.arc(440, 190, 56, 0, 2 * Math.PI);
  context.fill();
  ["#9c36b5", "#5f3dc4", "#1864ab", "#087f5b"].forEach((colour, ridge) => {
    context.beginPath();
    context.moveTo(0, HEIGHT);
    for (let x = 0; x <= WIDTH; x += 4) {
      const wave = 20 * Math.sin(x / 70 + 2 * ridge) + 8 * Math.sin(x / 29 + ridge);
      context.lineTo(x, 240 + 38 * ridge + wave);
    }
    context.lineTo(WIDTH, HEIGHT);
    context.fillStyle = colour;
    context.fill();
  });
}

/** @type {Painter} */
function paintRings(context) {
  for (let radius = 380; radius > 0; radius -= 10) {
    context.beginPath();
    context.arc(WIDTH / 2, HEIGHT / 2, radius, 0, 2 * Math.PI);
    context.fillStyle = `hsl(${radius} 80% ${radius % 20 ? 80 : 55}%)`;
    context.fill();
  }
}

/** @type {Record<string, Painter>} */
export const SAMPLES = { Hills: paintHills, Rings: paintRings };

/**
 * @param {ImageBitmap} image
 * @returns {Painter} Fills the frame with the middle of the image.
 */
export function painterOf(image) {
  const scale = Math.max(WIDTH / image.width, HEIGHT / image.height);
  const [width, height] = [image.width * scale, image.height * scale];
  return (context) => {
    context.fillStyle = "white";
    context.fillRect(0, 0, WIDTH, HEIGHT);
    context.drawImage(image, (WIDTH - width) / 2, (HEIGHT - height) / 2, width, height);
  };
}

/** @param {HTMLCanvasElement} canvas */
function cleared(canvas) {
  [canvas.width, canvas.height] = [WIDTH, HEIGHT];
  return /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
}

/** @param {(inTiles: number, inPixels: number) => void} visit Gets where a tile's row starts. */
function forEachRow(visit) {
  const across = WIDTH / TILE_WIDTH;
  for (let tile = 0; tile < TILES; tile++) {
    for (let row = 0; row < TILE_HEIGHT; row++) {
      const y = Math.floor(tile / across) * TILE_HEIGHT + row;
      visit(tile * TILE_BYTES + row * ROW_BYTES, (y * across + (tile % across)) * ROW_BYTES);
    }
  }
}

/** @param {Painter} paint */
export function tilesOf(paint) {
  const context = cleared(document.createElement("canvas"));
  paint(context);
  const pixels = context.getImageData(0, 0, WIDTH, HEIGHT).data;
  const tiles = new Uint8Array(pixels.length);
  forEachRow((to, from) => tiles.set(pixels.subarray(from, from + ROW_BYTES), to));
  return tiles;
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Uint8Array} tiles
 */
export function show(canvas, tiles) {
  const image = new ImageData(WIDTH, HEIGHT);
  forEachRow((from, to) => image.data.set(tiles.subarray(from, from + ROW_BYTES), to));
  cleared(canvas).putImageData(image, 0, 0);
}
