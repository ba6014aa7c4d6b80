// A scale gives a value's `share` of the way along an axis or a colour bar, from 0 to 1, and about `count` ticks.

const MARGIN = 0.04; // of the range, around curves and points
const TICK_DIGITS = 12; // hides the round-off in a multiple of 0.1

function numberScale(low, high, isLog, margin = 0) {
  if (!(low <= high)) return { share: () => 0.5, ticks: () => [] };
  if (low === high) return { share: () => 0.5, ticks: () => [{ share: 0.5, text: tickText(low) }] };
  // Halved, so that the width of a range cannot overflow.
  const warp = isLog ? Math.log10 : (value) => value / 2;
  const start = warp(low);
  const width = warp(high) - start;
  const share = (value) => margin + (1 - 2 * margin) * ((warp(value) - start) / width);
  const ticks = (count) => {
    const values = isLog ? logTicks(low, high, count) : evenTicks(low, high, count);
    return (values.length > 1 ? values : [low, high]).map((value) => ({ share: share(value), text: tickText(value) }));
  };
  return { share, ticks };
}

function tickText(value) {
  const rounded = Number(value.toPrecision(TICK_DIGITS));
  return Math.abs(rounded) >= 1e6 ? rounded.toExponential().replace("+", "") : numberText(rounded, TICK_DIGITS);
}

/** Multiples of 1, 2 or 5 times a power of ten. */
function evenTicks(low, high, count) {
  const rough = high / count - low / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => 1.4 * factor * power >= rough);
  const firstMultiple = Math.ceil(low / step);
  const values = Array.from({ length: 2 * count }, (_, i) => (firstMultiple + i) * step);
  return values.filter((value) => value <= high);
}

function logTicks(low, high, count) {
  const decades = Math.log10(high) - Math.log10(low);
  if (decades < 1) return evenTicks(low, high, count);
  const stride = Math.ceil(decades / count);
  const factors = 2 * decades <= count ? [1, 2, 5] : [1];
  const values = [];
  for (let power = stride * Math.floor(Math.log10(low) / stride); power <= Math.log10(high); power += stride) {
    values.push(...factors.map((factor) => Number(`${factor}e${power}`)));
  }
  return values.filter((value) => value >= low && value <= high);
}

/** Each label has a band of its own, and the value is its position. */
function labelScale(labels) {
  const share = (position) => (position + 0.5) / labels.length;
  return { share, ticks: () => labels.map((text, position) => ({ share: share(position), text })) };
}

function extentScale(extent, isLog, margin) {
  return numberScale(isLog ? extent.lowPositive : extent.low, extent.high, isLog, margin);
}

/** The scale of an axis of the cube, with the `shares` of its positions. On a map the outer cells need room too. */
function axisScale(axis, isLog, isOfMap) {
  if (!axis.numbers) {
    const scale = labelScale(axis.labels);
    return { ...scale, shares: axis.labels.map((_, position) => scale.share(position)) };
  }
  const scale = extentScale(extentOf(axis.numbers), isLog, isOfMap ? 0.5 / axis.length : MARGIN);
  const shares = axis.numbers.map(scale.share);
  if (!axis.labels) return { ...scale, shares };
  return { shares, ticks: () => axis.labels.map((text, position) => ({ share: shares[position], text })) };
}

/** The position of the number that is nearest to `wanted`. */
function nearest(numbers, wanted) {
  let best = 0;
  for (let i = 1; i < numbers.length; i++) {
    if (Math.abs(numbers[i] - wanted) < Math.abs(numbers[best] - wanted)) best = i;
  }
  return best;
}
