// Reads back the arrays that packing.py wrote.

const LOWEST_POWER = -20;
const MISSING = -32768;

export async function inflated(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function interleaved(planes, width) {
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let i = 0; i < count; i++) bytes[i * width + plane] = planes[plane * count + i];
  }
  return bytes.buffer;
}

const MAGNITUDES = Float32Array.from({ length: 32768 }, (_, code) =>
  code ? (100 + ((code - 1) % 900)) * 10 ** (Math.floor((code - 1) / 900) + LOWEST_POWER - 2) : 0,
);

function fromCodes(changes, rows) {
  const values = new Float32Array(changes.length);
  for (let i = 0; i < changes.length; i++) {
    if (i % rows) changes[i] += changes[i - 1];
    const code = changes[i];
    values[i] = code === MISSING ? Number.NaN : Math.sign(code) * MAGNITUDES[Math.abs(code)];
  }
  return values;
}

export async function unpack({ text, rows, places, rounded }) {
  const buffer = interleaved(await inflated(text), rounded ? 2 : 4);
  const values = rounded ? fromCodes(new Int16Array(buffer), rows) : new Float32Array(buffer);
  return { rows, places, rounded, at: (frame, place) => values[place * rows + (rows > 1 ? frame : 0)] };
}
