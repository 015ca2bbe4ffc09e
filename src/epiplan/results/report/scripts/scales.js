// Colour scales. Both ramps darken steadily, so they read in grey and with colour blindness.

export const RAMPS = {
  burden: ["#fff9e8", "#fde3a1", "#fbb05c", "#ec6f3b", "#c22f3a", "#7d1145", "#3a0a3a"],
  effort: ["#f4f9fc", "#cfe6ee", "#8fcad8", "#4ba3c7", "#2474b0", "#1b468c", "#0e2152"],
};
export const NO_VALUE = "#dfe3e9";
const SHADES = 128;
const DECADES = 4;

function shades(ramp) {
  const channels = ramp.map((colour) => [1, 3, 5].map((at) => Number.parseInt(colour.slice(at, at + 2), 16)));
  return Array.from({ length: SHADES }, (_, i) => {
    const position = (i / (SHADES - 1)) * (ramp.length - 1);
    const low = Math.min(Math.floor(position), ramp.length - 2);
    return `rgb(${channels[low].map((c, k) => Math.round(c + (channels[low + 1][k] - c) * (position - low)))})`;
  });
}

/** The lowest and the highest value of all these series, at any time. The range includes zero. */
export function extent(allSeries) {
  let [low, high] = [0, 0];
  for (const series of allSeries) {
    for (let place = 0; place < series.places; place++) {
      for (let frame = 0; frame < series.rows; frame++) {
        const value = series.at(frame, place);
        if (!Number.isFinite(value)) continue;
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
  }
  return [low, high > low ? high : low + 1];
}

function roundTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const gap = power * [1, 2, 5, 10].find((times) => (high - low) / (times * power) <= 5.001);
  const first = Math.ceil(low / gap);
  return Array.from({ length: Math.floor(high / gap + 1e-4) - first + 1 }, (_, i) => (first + i) * gap);
}

export function colourScale([low, high], ramp, wantsLog) {
  const colours = shades(ramp);
  const log = wantsLog && low >= 0;
  const floor = Math.ceil(Math.log10(high)) - DECADES - 1;
  const position = log
    ? (value) => (Math.log10(value) - floor) / (Math.log10(high) - floor)
    : (value) => (value - low) / (high - low);
  const ticks = log ? Array.from({ length: DECADES + 1 }, (_, i) => 10 ** (floor + i)) : roundTicks(low, high);
  const colour = (value) =>
    Number.isFinite(value) ? colours[Math.round(Math.min(1, Math.max(0, position(value))) * (SHADES - 1))] : NO_VALUE;
  return { ramp, log, ticks, position, colour };
}
