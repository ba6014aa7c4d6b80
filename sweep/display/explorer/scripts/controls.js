// The menus, boxes and sliders, and the view that they describe.

class Controls {
  /** `open(number)` gives an Output. `redraw` is called after every change. */
  constructor(entries, open, redraw) {
    this.redraw = redraw;
    this.positions = new Map(); // by a dimension's name, the chosen position in the whole cube
    this.field("output").replaceChildren(...entries.map((entry, number) => new Option(titleOf(entry), number)));
    const steps = {
      output: () => this.setOutput(open(this.field("output").selectedIndex)),
      first: () => this.setAxes(this.chosen("first"), this.chosen("second")),
      second: () => this.setAxes(this.first, this.chosen("second")),
      range: () => (this.hasChosenRange = true),
    };
    for (const field of part("body").querySelectorAll("[name]")) {
      field.addEventListener("change", () => {
        steps[field.name]?.();
        redraw();
      });
    }
    steps.output();
  }

  field(name) {
    return part("body").querySelector(`[name=${name}]`);
  }

  chosen(name) {
    return this.output.axes[this.field(name).value];
  }

  /** The reader's axes and sliders stay as they are, as far as the new output has them. */
  setOutput(output) {
    const usual = usualAxes(output);
    const namesake = (old) => output.axes.find((axis) => axis.name === old?.name);
    const gainsTime = usual.first?.isTime && !this.output?.axes.some((axis) => axis.isTime);
    const first = gainsTime ? undefined : namesake(this.first);
    const second = this.second && (namesake(this.second) ?? usual.second);
    this.output = output;
    if (!this.hasChosenRange) this.field("range").value = usualRange(output);
    if (first) this.setAxes(first, second);
    else this.setAxes(usual.first, usual.second);
  }

  setAxes(first, second) {
    const { axes } = this.output;
    const seconds = axes.filter((axis) => canPair(first, axis));
    // Choosing the second axis as the first swaps the two.
    if (second && !seconds.includes(second)) second = seconds.find((axis) => axis === this.first);

    const optionOf = (axis, chosen) => new Option(axis.name, axes.indexOf(axis), false, axis === chosen);
    this.field("first").replaceChildren(...axes.map((axis) => optionOf(axis, first)));
    this.field("second").replaceChildren(new Option("none", -1), ...seconds.map((axis) => optionOf(axis, second)));
    if (first?.name !== this.first?.name) this.field("logFirst").checked = Boolean(first?.geometric);
    if (second?.name !== this.second?.name) this.field("logSecond").checked = Boolean(second?.geometric);
    if (second && (!this.second || first.isTime !== this.first.isTime)) {
      this.field("style").value = suitsMap(first, second) ? "map" : "curves";
    }
    Object.assign(this, { first, second });

    const free = this.output.block.order.filter((place) => place !== first?.place && place !== second?.place);
    const sliding = free.map((place) => this.output.dims[place]).filter((dim) => dim.positions.length > 1);
    part("sliders").replaceChildren(...sliding.map((dim) => this.slider(dim)));
  }

  /** Outputs may be thinned differently, so this is the nearest that is there. Numbers start at their middle. */
  positionAlong(dim) {
    if (this.positions.has(dim.name)) return nearest(dim.positions, this.positions.get(dim.name));
    return dim.spacing === "numbers" ? dim.positions.length >> 1 : 0;
  }

  choose(cell) {
    for (const axis of [this.first, this.second].filter(Boolean)) {
      const dim = this.output.dims[axis.place];
      this.positions.set(dim.name, dim.positions[cell[axis.place]]);
    }
  }

  slider(dim) {
    const input = element("input", { type: "range", max: dim.positions.length - 1, value: this.positionAlong(dim) });
    input.setAttribute("aria-label", dim.name);
    const shown = element("output", { dir: "auto" });
    const naming = dim.companions.find((companion) => companion.namesPositions);
    const show = () => {
      const own = shortText(dim, input.valueAsNumber);
      const name = naming?.labels[input.valueAsNumber];
      shown.textContent = !naming ? own : dim.spacing === "pool" ? name : `${own} (${name})`;
      input.setAttribute("aria-valuetext", shown.textContent);
    };
    input.addEventListener("input", () => {
      this.positions.set(dim.name, dim.positions[input.valueAsNumber]);
      show();
      this.redraw();
    });
    show();
    // The value comes last, so that the slider does not move under the finger when a long label wraps.
    const meaning = element("small", { dir: "auto", textContent: dim.meaning === dim.name ? "" : dim.meaning });
    return element("label", {}, meaning, input, isolated(dim.name), " = ", shown);
  }

  /** What is to be drawn. Controls that mean nothing for it are hidden. */
  view() {
    const { output, first, second } = this;
    const offer = (name, isOffered) => {
      this.field(name).parentElement.hidden = !isOffered;
      return isOffered ? this.field(name) : {};
    };
    const isPositive = (axis) => axis?.numbers && !axis.labels && axis.numbers.every((number) => number > 0);
    const canBeMap = second && !first.isScattered && !second.isScattered;
    const hasScale = first && !output.flags;
    offer("first", first);
    offer("second", this.field("second").length > 1);
    const view = {
      output,
      first,
      second,
      cell: output.dims.map((dim) => this.positionAlong(dim)),
      isMap: offer("style", canBeMap && hasScale).value === "map" || (canBeMap && !hasScale),
      fitsSlice: offer("range", hasScale).value === "slice",
      logValues: offer("logValues", hasScale && output.extent.high > 0).checked,
      logFirst: offer("logFirst", isPositive(first)).checked,
      logSecond: offer("logSecond", isPositive(second)).checked,
    };
    part("logs").hidden = !part("logs").querySelector("label:not([hidden])");
    return view;
  }
}
