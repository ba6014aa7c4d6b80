// Curves, and scatters against one factor or two. map.js says what drawPoints returns.

const MOST_DOTTED = 40; // a longer curve has no dots
const MANY_CURVES = 50; // more are drawn as hairlines
const MANY_POINTS = 500; // more are drawn smaller, and show through each other
const GAP_HEIGHT = 5; // a cell without an ordinary value is marked this far above the horizontal axis

function drawPoints(view, rows) {
  const { output, first, second } = view;
  const items = rows.flat();
  const isOverTwoFactors = second?.place === first.place;
  const xScale = axisScale(first, view.logFirst, false);
  const yScale = isOverTwoFactors ? axisScale(second, view.logSecond, false) : valueScale(view);
  const frame = new Frame(xScale, yScale);
  const colours = isOverTwoFactors ? outputColours(view, items) : rowColours(view);

  for (const item of items) {
    const share = isOverTwoFactors ? yScale.shares[item.column] : yScale.share(item.value);
    item.x = frame.x(xScale.shares[item.column]);
    item.y = item.gap && !isOverTwoFactors ? frame.y(0) - GAP_HEIGHT : frame.y(share);
  }

  const isJoined = first.spacing === "numbers" && !output.flags;
  rows.forEach((row, number) => {
    const rowColour = isOverTwoFactors ? null : css(colours.of(number));
    if (isJoined) strokeCurve(frame.context, row, rowColour, rows.length > MANY_CURVES);
    drawDots(frame.context, row, (item) => rowColour ?? css(colours.of(item.value)), isJoined, items.length);
  });
  // The marks of several curves may coincide, and then a failure lies on top.
  const gaps = items.filter((item) => item.gap).sort((a, b) => (a.gap === "failed") - (b.gap === "failed"));
  for (const item of gaps) drawGap(frame.context, item);

  const xs = rows[0].map((item) => item.x);
  const itemAt = (x, y) => {
    const column = nearest(xs, x);
    const candidates = first.isScattered ? items : rows.map((row) => row[column]);
    const distances = candidates.map((item) => Math.hypot(item.x - x, item.y - y));
    return candidates[nearest(distances, 0)];
  };
  return { frame, colours, yTitle: isOverTwoFactors ? titleOf(second) : "", itemAt };
}

function valueScale({ output, extent, logValues }) {
  if (!output.flags) return extentScale(extent, logValues, MARGIN);
  const codes = output.flagCodes();
  const scale = labelScale(codes.map((code) => output.flagName(code)));
  return { ticks: scale.ticks, share: (code) => scale.share(codes.indexOf(code)) };
}

/** A colour for each position of the second axis. A few are named one by one, and many numbers get a colour bar. */
function rowColours({ second, logSecond }) {
  if (!second) return { of: () => DISTINCT[0], entries: [] };
  if (second.numbers && second.length > DISTINCT.length) {
    const scale = extentScale(extentOf(second.numbers), logSecond);
    const shares = second.numbers.map(scale.share);
    const dates = second.labels && { ticks: () => second.labels.map((text, row) => ({ share: shares[row], text })) };
    const bar = { ramp: DARK_TO_LIGHT, scale: dates ?? scale, named: second };
    return { of: (row) => blend(DARK_TO_LIGHT, shares[row]), bar, entries: [] };
  }
  const of = (row) => distinctColour(row, second.length);
  const textOf = (row) => (second.labels ? second.labels[row] : `${second.name} = ${shortText(second, row)}`);
  return { of, entries: Array.from({ length: second.length }, (_, row) => ({ text: textOf(row), colour: of(row) })) };
}

/** The line is broken at each gap. */
function strokeCurve(context, row, colour, isThin) {
  context.beginPath();
  row.forEach((item, column) => {
    if (item.gap) return;
    if (column > 0 && !row[column - 1].gap) context.lineTo(item.x, item.y);
    else context.moveTo(item.x, item.y);
  });
  context.strokeStyle = colour;
  context.lineWidth = isThin ? 1 / devicePixelRatio : 1.8;
  context.lineJoin = "round";
  context.stroke();
}

function drawDots(context, row, colourOf, isJoined, total) {
  const areMany = total > MANY_POINTS;
  const radius = areMany ? 1.8 : isJoined ? 2.5 : 4;
  context.globalAlpha = areMany && !isJoined ? 0.7 : 1;
  row.forEach((item, column) => {
    const isOnLine = isJoined && (row[column - 1]?.gap === null || row[column + 1]?.gap === null);
    if (item.gap || (isOnLine && (areMany || row.length > MOST_DOTTED))) return;
    context.fillStyle = colourOf(item);
    context.beginPath();
    context.arc(item.x, item.y, radius, 0, 2 * Math.PI);
    context.fill();
  });
  context.globalAlpha = 1;
}

/** A small square like the key's, so that it is not taken for a value. */
function drawGap(context, { x, y, gap }) {
  const { colour, stripes } = GAPS[gap];
  const half = 3.5;
  context.fillStyle = css(colour);
  context.strokeStyle = css(stripes ?? colour);
  context.lineWidth = 1;
  context.beginPath();
  context.rect(x - half, y - half, 2 * half, 2 * half);
  context.fill();
  context.moveTo(x - half, y + half);
  context.lineTo(x + half, y - half);
  context.stroke();
}
