/** The generator of `tests/vectors/README.md`, which also serves as seeded randomness. */
export function pattern(seed, length) {
  return Uint8Array.from({ length }, () => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return seed >>> 24;
  });
}

export function range(start, end) {
  return Array.from({ length: end - start }, (_, i) => start + i);
}
