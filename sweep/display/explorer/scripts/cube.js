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
    this.extent = extentOf(this.soundValues());
    this.axes = this.block.order.flatMap((place) => axesAlong(this.dims[place], place));
  }

  /** The values with NaN for those of failed cells, which must not stretch a range. */
  soundValues() {
    const hasFailed = (code) => this.statuses.get(code)?.failed;
    if (this.name === "status" || !this.statusCodes?.all.some(hasFailed)) return this.values.all;
    const cell = this.dims.map(() => 0);
    return this.values.all.map((value) => {
      const sound = hasFailed(this.statusCodes.at(cell)) ? NaN : value;
      // On to the next cell, as a counter's wheels turn.
      for (let place = cell.length - 1; place >= 0; place--) {
        cell[place] = (cell[place] + 1) % this.dims[place].positions.length;
        if (cell[place] > 0) break;
      }
      return sound;
    });
  }

  /** The different values of a flag, in rising order. */
  flagCodes() {
    this.codes ??= [...new Set(this.values.all)].filter(Number.isFinite).sort((a, b) => a - b);
    return this.codes;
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

  flagName(code) {
    return this.flags.find((flag) => flag.code === code)?.name ?? String(code);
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
  const own = { ...dim, place, length, isTime: dim.name === "time", isScattered: false };
  const naming = dim.companions.find((companion) => companion.namesPositions);
  if (dim.spacing !== "pool") {
    if (!naming) return [own];
    return [{ ...own, name: naming.name, meaning: "", unit: "", labels: naming.labels }, own];
  }
  const factors = dim.companions
    .filter((companion) => companion.numbers?.some((number) => number !== companion.numbers[0]))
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

/** The cell at a column and row of the picture. Two factors of one sample give a single row. */
function cellAt({ cell, first, second }, { column, row }) {
  const moved = [...cell];
  if (second) moved[second.place] = row;
  moved[first.place] = column;
  return moved;
}

/** What a view shows, as rows of items along its first axis. */
function sliceOf(view) {
  const { output, first, second } = view;
  const rowCount = second && second.place !== first.place ? second.length : 1;
  const rows = [];
  for (let row = 0; row < rowCount; row++) {
    const cell = cellAt(view, { column: 0, row });
    const items = [];
    for (let column = 0; column < first.length; column++) {
      cell[first.place] = column;
      items.push({ column, row, value: output.values.at(cell), gap: output.gap(cell, view.logValues), x: NaN, y: NaN });
    }
    rows.push(items);
  }
  return rows;
}
