// Starts the explorer. page.py joins the files of this folder into one script, so each may use the others' names.
//
// unpack, cube: the data.  text, scales, colours: how a value is shown.  frame, key, map, points: the picture.
// defaults, controls: what the reader chooses.  readout: what the reader is told of one cell.

class Explorer {
  constructor(description, bytes) {
    const open = (number) => new Output(description.outputs[number], description, bytes);
    this.controls = new Controls(description.outputs, open, () => this.draw());
    this.draw();

    const plot = part("plot");
    const point = (event) => {
      const box = plot.getBoundingClientRect();
      this.choose(this.picture.itemAt(event.clientX - box.left, event.clientY - box.top));
    };
    plot.addEventListener("pointerdown", point);
    plot.addEventListener("pointermove", point);
    plot.addEventListener("keydown", (event) => {
      const item = itemAfterKey(event, this.rows, this.item);
      if (!item) return;
      event.preventDefault();
      this.choose(item);
    });
    const redrawIfResized = () => {
      if (this.size !== sizeOf(plot)) this.draw();
    };
    new ResizeObserver(() => requestAnimationFrame(redrawIfResized)).observe(plot);
    this.watchDensity();
  }

  /** Zooming, or a move to another screen, changes how many pixels the canvas needs. */
  watchDensity() {
    const redraw = () => {
      this.draw();
      this.watchDensity();
    };
    matchMedia(`(resolution: ${devicePixelRatio}dppx)`).addEventListener("change", redraw, { once: true });
  }

  draw() {
    const view = this.controls.view();
    this.view = view;
    const { output, first } = view;
    part("title").textContent = titleOf(output);
    for (const name of ["plot", "x-title", "y-title", "key", "pointing"]) part(name).hidden = !first;
    part("body").classList.toggle("explorer-without-axes", !first);
    this.size = sizeOf(part("plot"));
    if (!first) {
      showReadout(output, view.cell);
      return;
    }

    this.rows = sliceOf(view);
    const items = this.rows.flat();
    view.extent = view.fitsSlice ? extentOf(items.map((item) => (item.gap ? NaN : item.value))) : output.extent;
    this.picture = (view.isMap ? drawMap : drawPoints)(view, this.rows);
    part("x-title").textContent = titleOf(first);
    part("y-title").textContent = this.picture.yTitle && `↑ ${this.picture.yTitle}`;
    drawKey(this.picture.colours, items);
    this.show(this.rows[this.rows.length > 1 ? view.cell[view.second.place] : 0][view.cell[first.place]]);
  }

  choose(item) {
    if (item === this.item) return;
    this.controls.choose(cellAt(this.view, item));
    this.show(item);
  }

  show(item) {
    this.item = item;
    const cell = cellAt(this.view, item);
    this.picture.frame.mark(item, valueText(this.view.output, cell));
    showReadout(this.view.output, cell);
  }
}

function sizeOf(box) {
  return `${box.clientWidth} by ${box.clientHeight}`;
}

async function start() {
  const message = part("message");
  message.textContent = "Opening the explorer…";
  try {
    const description = JSON.parse(new TextDecoder().decode(await inflate(part("description"))));
    const bytes = await inflate(part("values"));
    part("body").hidden = false;
    new Explorer(description, bytes);
    message.hidden = true;
  } catch (error) {
    part("body").hidden = true;
    message.textContent = `The explorer could not start here (${error}). The rest of the report works without it.`;
    throw error;
  }
}

start();
