// The outputs, as contents.py describes them. A cell is a list with one position for each dimension of an output.

class Output {
  constructor(entry, description, bytes) {
    Object.assign(this, entry); // name, meaning, unit, kind, and perhaps flags
    this.block = description.blocks[entry.block];
    this.dims = this.block.dims;
    this.digits = description.packing.digits;
    this.fixed = description.fixed;
    this.statuses = new Map(description.statuses.map((status) => [status.code, status]));

    const open = (array) => array && openArray(array, this.dims, bytes, description.packing);
    this.values = open(entry.array);
    this.statusCodes = open(this.block.status);
    this.threshold = open(this.block.threshold);
    this.extent = extentOf(this.values.all);
    this.axes = this.block.order.flatMap((place) => axesAlong(this.dims[place], place));
  }

  /** Undefined where the cube holds no status, or the cell is masked. */
  status(cell) {
    return this.statuses.get(this.statusCodes?.at(cell));
  }

  /** Why the cell is not drawn as an ordinary value: a key of GAPS, or null. */
  gap(cell, isLog) {
    const value = this.values.at(cell);
    const status = this.status(cell);
    const isOfStatus = this.name === "status";
    if (status?.failed && !isOfStatus) return status.name === "not_run" ? "notRun" : "failed";
    // xarray's `where` blanks the status along with the outputs. A run never does.
    if (Number.isNaN(value)) return this.statusCodes && !status ? "masked" : "missing";
    if (!Number.isFinite(value)) return "infinite";
    return isLog && value <= 0 ? "notPositive" : null;
  }

  flagName(value) {
    return this.flags?.find((flag) => flag.code === value)?.name;
  }
}

/** An array that lies along some of `dims`, with the last of those running fastest. */
function openArray(array, dims, bytes, packing) {
  const strides = dims.map(() => 0);
  let count = 1;
  for (const place of [...array.dims].reverse()) {
    strides[place] = count;
    count *= dims[place].positions.length;
  }
  const all = unpack(bytes, array.start, count, packing);
  const at = (cell) => all[cell.reduce((sum, position, place) => sum + position * strides[place], 0)];
  return { all, at };
}

/**
 * What can be put on an axis for one dimension: itself, its dates, and the factors of a sample or a table.
 * An axis has `numbers` or `labels`. With both, it is spaced by the numbers and its ticks show the labels.
 */
function axesAlong(dim, place) {
  const length = dim.positions.length;
  if (length < 2) return [];
  const own = { ...dim, place, length, isScattered: false };
  const naming = dim.companions.find((companion) => companion.namesPositions);
  if (dim.spacing !== "pool") {
    if (!naming) return [own];
    return [{ ...own, name: naming.name, meaning: "", unit: "", labels: naming.labels }, own];
  }
  const factors = dim.companions
    .filter((companion) => companion.numbers)
    .map((factor) => ({ ...factor, place, length, isScattered: true }));
  if (naming) return [{ ...own, numbers: undefined, labels: naming.labels }, ...factors];
  return [...factors, own];
}

/** The least, the greatest and the least positive of the finite values. Without any, low is above high. */
function extentOf(values) {
  const extent = { low: Infinity, high: -Infinity, lowPositive: Infinity };
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    extent.low = Math.min(extent.low, value);
    extent.high = Math.max(extent.high, value);
    if (value > 0) extent.lowPositive = Math.min(extent.lowPositive, value);
  }
  return extent;
}

/**
 * The cells that a view shows, in rows along its first axis. Each has its `column`, `row`, `value` and `gap`.
 * Two factors of one sample give a single row.
 */
function sliceOf(view) {
  const { output, first, second } = view;
  const hasRows = second && second.place !== first.place;
  const rows = [];
  for (let row = 0; row < (hasRows ? second.length : 1); row++) {
    const items = [];
    for (let column = 0; column < first.length; column++) {
      const cell = [...view.cell];
      cell[first.place] = column;
      if (hasRows) cell[second.place] = row;
      items.push({ cell, column, row, value: output.values.at(cell), gap: output.gap(cell, view.logValues) });
    }
    rows.push(items);
  }
  return rows;
}
