// The list of the chosen cell's value, status and coordinates, and the moving of that cell by the keyboard.

const LONG_STEP = 10; // cells, with the shift key

function showReadout(output, cell) {
  const lines = [[output.name, valueText(output, cell)]];
  const basicNumber = output.kind === "R0" ? NaN : output.threshold?.at(cell);
  if (Number.isFinite(basicNumber)) lines.push(["R₀", numberText(basicNumber, output.digits)]);
  for (const place of output.block.order) {
    const dim = output.dims[place];
    for (const coordinate of [dim, ...dim.companions]) {
      lines.push([coordinate.name, coordinateText(coordinate, cell[place])]);
    }
  }
  for (const coordinate of output.fixed) lines.push([coordinate.name, coordinateText(coordinate, 0)]);
  if (output.statusCodes && output.name !== "status") lines.push(["status", statusText(output.status(cell))]);

  const entryOf = ([name, text]) => [element("dt", {}, isolated(name)), element("dd", {}, isolated(text))];
  part("readout").replaceChildren(...lines.flatMap(entryOf));
}

function valueText(output, cell) {
  const value = output.values.at(cell);
  if (Number.isNaN(value)) return GAPS[output.gap(cell)].text;
  const text = output.flags ? output.flagName(value) : withUnit(numberText(value, output.digits), output);
  return output.gap(cell) === "failed" ? `${text} (in a failed cell)` : text;
}

function statusText(status) {
  if (!status) return "masked";
  return status.meaning ? `${status.name}: ${status.meaning}` : status.name;
}

/** The item to which a key leads from `item`, or undefined for a key that means nothing here. */
function itemAfterKey(event, rows, item) {
  const step = event.shiftKey ? LONG_STEP : 1;
  const moves = new Map([
    ["ArrowLeft", [-step, 0]],
    ["ArrowRight", [step, 0]],
    ["ArrowDown", [0, -step]],
    ["ArrowUp", [0, step]],
    ["Home", [-Infinity, 0]],
    ["End", [Infinity, 0]],
  ]);
  if (!moves.has(event.key) || event.altKey || event.ctrlKey || event.metaKey) return undefined;
  const [across, up] = moves.get(event.key);
  const within = (list, position) => list[Math.min(Math.max(position, 0), list.length - 1)];
  const row = within(rows, item.row + up);
  const leftToRight = [...row].sort((a, b) => a.x - b.x); // a sample is stored in no order
  return within(leftToRight, leftToRight.indexOf(row[item.column]) + across);
}
