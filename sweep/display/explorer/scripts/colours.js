// Colours, as [red, green, blue]. They are those of the report's other pictures.

const rgb = (hex) => [0, 2, 4].map((start) => parseInt(hex.slice(start, start + 2), 16));
const palette = (text) => text.split(" ").map(rgb);
const css = (colour) => `rgb(${colour.join(" ")})`;

const DARK_TO_LIGHT = palette("440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"); // viridis
const ABOUT_ZERO = palette("003c30 01665e 35978f 80cdc1 c7eae5 f5f5f5 f6e8c3 dfc27d bf812d 8c510a 543005"); // BrBG
const DISTINCT = palette("0072b2 d55e00 009e73 cc79a7 e69f00 56b4e9 000000 999933"); // after Okabe and Ito
const REGIMES = new Map([
  ["disease_free", rgb("cfe8f7")],
  ["endemic", rgb("0072b2")],
  ["bistable", rgb("f0e442")],
  ["oscillating", rgb("009e73")],
]);
// A state that empties may end below zero by this share of the range. That is no change of sign worth showing.
const SOLVER_ERROR = 1e-5;

// The cells that have no ordinary colour. Stripes keep them apart from every colour of a scale.
const GAPS = {
  failed: { text: "failed", colour: rgb("d81b60") },
  notRun: { text: "not run", colour: rgb("d81b60"), stripes: rgb("ffffff") },
  masked: { text: "masked", colour: rgb("ffffff"), stripes: rgb("8a939d") },
  missing: { text: "no value", colour: rgb("c8c8c8") },
  infinite: { text: "infinite", colour: rgb("000000"), stripes: rgb("e69f00") },
  notPositive: { text: "zero or less, so off the log scale", colour: rgb("56606b"), stripes: rgb("c8c8c8") },
};

function blend(ramp, share) {
  const place = Math.min(Math.max(share, 0), 1) * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  return ramp[below].map((level, i) => Math.round(level + (place - below) * (ramp[below + 1][i] - level)));
}

/** Colours for `count` things, of which no two are the same. */
function distinctColour(position, count) {
  return count <= DISTINCT.length ? DISTINCT[position] : blend(DARK_TO_LIGHT, position / (count - 1));
}

/** `of(value)` is the colour of an output's value. A `bar` explains them, or else `entries` in the key. */
function outputColours(view, items) {
  const { output, extent, logValues } = view;
  if (output.flags) {
    const codes = output.flagCodes();
    const colourAt = (code, place) => REGIMES.get(output.flagName(code)) ?? distinctColour(place, codes.length);
    const colours = new Map(codes.map((code, place) => [code, colourAt(code, place)]));
    const shown = new Set(items.filter((item) => !item.gap).map((item) => item.value));
    const entryOf = (code) => ({ text: output.flagName(code), colour: colours.get(code) });
    return { of: (value) => colours.get(value), entries: codes.filter((code) => shown.has(code)).map(entryOf) };
  }
  const size = Math.max(-extent.low, extent.high);
  const hasBothSigns = !logValues && size > 0 && Math.min(-extent.low, extent.high) > SOLVER_ERROR * size;
  const ramp = hasBothSigns ? ABOUT_ZERO : DARK_TO_LIGHT;
  const scale = hasBothSigns ? numberScale(-size, size, false) : extentScale(extent, logValues);
  return { of: (value) => blend(ramp, scale.share(value)), bar: { ramp, scale, named: output }, entries: [] };
}
