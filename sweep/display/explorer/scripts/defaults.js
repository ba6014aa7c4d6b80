// Which axes go together, and what is shown before the reader has chosen.

const FEW_VALUES = 4; // an axis with no more is a few cases to compare, and better shown as curves
const MOST_AT_FIRST = 200_000; // values in a picture of curves; more take seconds to draw, so the reader has to ask

/** Of one dimension, only two factors can be shown against each other. */
function canPair(first, second) {
  if (first.place !== second.place) return true;
  return first !== second && first.isScattered && second.isScattered;
}

/** Time comes first, then a sample's factor, and then the axes that measure something. Named rows go by their names. */
function usualAxes(output) {
  const hasNames = (axis) => output.dims[axis.place].companions.some((companion) => companion.namesPositions);
  const rank = (axis) => [axis.isTime, axis.isScattered, axis.spacing === "numbers", true].findIndex(Boolean);
  const ranked = output.axes.filter((axis) => !(axis.isScattered && hasNames(axis))).sort((a, b) => rank(a) - rank(b));
  const [first] = ranked;
  if (!first || first.isScattered) return { first };
  const isQuick = (axis) => suitsMap(first, axis) || first.length * axis.length <= MOST_AT_FIRST;
  return { first, second: ranked.find((axis) => axis.place !== first.place && isQuick(axis)) };
}

/** A few extreme cells, as near R0 = 1, would leave every other slice of a sensitivity in one colour. */
function usualRange(output) {
  return ["index", "derivative"].includes(output.kind) ? "slice" : "whole";
}

function suitsMap(first, second) {
  const isSweep = (axis) => axis.spacing === "numbers" && axis.length > FEW_VALUES;
  return isSweep(first) && isSweep(second) && !first.isTime;
}
