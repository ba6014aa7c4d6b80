// The heat map, with the line R0 = 1.
// Like drawPoints, drawMap gives each item its place `x` and `y`, and returns the frame, the key's colours, the title
// of the vertical axis, and `itemAt`, which finds the item under the pointer.

const STRIPE_PERIOD = 6; // CSS pixels
const THRESHOLD_ENTRY = {
  text: "R₀ = 1",
  background: "linear-gradient(#0000 25%, #000 0 42%, #fff 0 58%, #000 0 75%, #0000 0)",
};

function drawMap(view, rows) {
  const xScale = axisScale(view.first, view.logFirst, true);
  const yScale = axisScale(view.second, view.logSecond, true);
  const frame = new Frame(xScale, yScale);
  const xs = xScale.shares.map((share) => frame.x(share));
  const ys = yScale.shares.map((share) => frame.y(share));
  const items = rows.flat();
  const colours = outputColours(view, items);
  for (const item of items) {
    item.x = xs[item.column];
    item.y = ys[item.row];
    item.paint = item.gap ? GAPS[item.gap] : { colour: colours.of(item.value) };
  }
  paintCells(frame, rows, xs, ys);

  const isPlane = view.first.spacing === "numbers" && view.second.spacing === "numbers";
  const path = view.output.threshold && isPlane ? thresholdPath(view, rows) : "";
  if (path) {
    frame.addOutlined(path, "explorer-threshold");
    colours.entries.push(THRESHOLD_ENTRY);
  }
  return { frame, colours, yTitle: titleOf(view.second), itemAt: (x, y) => rows[nearest(ys, y)][nearest(xs, x)] };
}

/** Each pixel of the screen takes the colour of the nearest cell, which is the one that the pointer reads there. */
function paintCells(frame, rows, xs, ys) {
  const { width, height } = frame.context.canvas;
  const image = frame.context.createImageData(width, height);
  const columns = Array.from({ length: width }, (_, i) => nearest(xs, frame.x((i + 0.5) / width)));
  const period = Math.round(STRIPE_PERIOD * devicePixelRatio);
  let next = 0;
  for (let j = 0; j < height; j++) {
    const row = rows[nearest(ys, frame.y(1 - (j + 0.5) / height))];
    for (let i = 0; i < width; i++) {
      const { colour, stripes } = row[columns[i]].paint;
      const shown = stripes && (i + j) % period < period / 3 ? stripes : colour;
      image.data[next++] = shown[0];
      image.data[next++] = shown[1];
      image.data[next++] = shown[2];
      image.data[next++] = 255;
    }
  }
  frame.context.putImageData(image, 0, 0);
}

/** Marching squares: in each square of four cells, joins the places on its sides where R0 passes 1. */
function thresholdPath(view, rows) {
  const cornerOf = (item) => ({ x: item.x, y: item.y, excess: view.output.threshold.at(cellAt(view, item)) - 1 });
  const corners = rows.map((row) => row.map(cornerOf));
  let path = "";
  for (let j = 1; j < corners.length; j++) {
    for (let i = 1; i < corners[j].length; i++) {
      const square = [corners[j - 1][i - 1], corners[j - 1][i], corners[j][i], corners[j][i - 1]];
      if (square.every((corner) => Number.isFinite(corner.excess))) path += pathThrough(square);
    }
  }
  return path;
}

function pathThrough(square) {
  const crossings = [];
  square.forEach((from, side) => {
    const to = square[(side + 1) % 4];
    if ((from.excess > 0) === (to.excess > 0)) return;
    const share = from.excess / (from.excess - to.excess);
    crossings.push(`${from.x + share * (to.x - from.x)},${from.y + share * (to.y - from.y)}`);
  });
  // At a saddle there are four. The lines then cut off the corners whose sign the centre does not share.
  const centre = square.reduce((sum, corner) => sum + corner.excess, 0);
  if (crossings.length === 4 && (centre > 0) !== (square[0].excess > 0)) crossings.push(crossings.shift());
  return crossings.map((point, i) => (i % 2 ? "L" : "M") + point).join("");
}
