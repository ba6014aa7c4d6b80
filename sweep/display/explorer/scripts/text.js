// Numbers and names as text, and the making of elements. Text only ever enters the page through textContent.

const SURE_DIGITS = 15; // a float64 keeps any decimal of this length
const SLIDER_DIGITS = 6;

/** Rounded, and never padded with zeros that could pass for digits: 1234567 to six digits is 1.23457e6. */
function numberText(value, digits) {
  if (Number.isNaN(value)) return "NaN";
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "-∞";
  const isTiny = value !== 0 && Math.abs(value) < 1e-4;
  const [mantissa, exponent] = (isTiny ? value.toExponential(digits - 1) : value.toPrecision(digits)).split("e");
  const trimmed = mantissa.includes(".") ? mantissa.replace(/\.?0+$/, "") : mantissa;
  return exponent ? `${trimmed}e${Number(exponent)}` : trimmed;
}

function withUnit(text, named) {
  return named.unit ? `${text} ${named.unit.startsWith("1/") ? named.unit.slice(1) : named.unit}` : text;
}

/** Such as "beta: transmission rate [1/day]". */
function titleOf(named) {
  const meaning = named.meaning && named.meaning !== named.name ? `: ${named.meaning}` : "";
  return named.name + meaning + (named.unit ? ` [${named.unit}]` : "");
}

function coordinateText(coordinate, position, digits = SURE_DIGITS) {
  if (coordinate.labels) return coordinate.labels[position];
  return withUnit(numberText(coordinate.numbers[position], digits), coordinate);
}

/** A coordinate in few digits, but enough to tell it from its neighbours. */
function shortText(coordinate, position) {
  const textAt = (other) => coordinateText(coordinate, other, SLIDER_DIGITS);
  const neighbours = [position - 1, position + 1].filter((other) => coordinate.numbers?.[other] !== undefined);
  const isAmbiguous = neighbours.some((other) => textAt(other) === textAt(position));
  return isAmbiguous ? coordinateText(coordinate, position) : textAt(position);
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Text that cannot reorder its surroundings, even if it runs from right to left. */
function isolated(text) {
  return element("bdi", { textContent: text });
}

/** One of the parts in explorer.html. */
function part(name) {
  return document.querySelector(`#explorer .explorer-${name}`);
}
