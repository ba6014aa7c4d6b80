// The axes around a picture. The data go on a canvas, and ticks and marks on an SVG above it. Lengths are CSS pixels.

const TICK_FONT = "12px system-ui, sans-serif"; // as in explorer.css
const TICK_LENGTH = 4;
const LINE_HEIGHT = 15;
const TEXT_GAP = 10;
const ROOM_A_TICK = { x: 80, y: 55 };
const EDGES = { top: 8, right: 10, bottom: 24 };
const TAG = { height: 20, lift: 14 };
const WIDEST_LEFT = 0.35; // of the width
const SHORTEST_LABEL = 70; // a label is not cut below this; its neighbours give way instead

class Frame {
  constructor(xScale, yScale) {
    const plot = part("plot");
    this.svg = plot.querySelector("svg");
    this.svg.replaceChildren();
    const canvas = plot.querySelector("canvas");
    this.context = canvas.getContext("2d");

    this.top = EDGES.top;
    this.height = plot.clientHeight - EDGES.top - EDGES.bottom;
    const yTicks = yScale.ticks(Math.round(this.height / ROOM_A_TICK.y));
    const widest = yTicks.reduce((most, tick) => Math.max(most, this.widthOf(tick.text)), 0);
    this.left = Math.ceil(Math.min(widest, WIDEST_LEFT * plot.clientWidth)) + TEXT_GAP;
    this.width = Math.max(plot.clientWidth - this.left - EDGES.right, 1);
    this.drawYTicks(yTicks);
    this.drawXTicks(xScale.ticks(Math.max(Math.round(this.width / ROOM_A_TICK.x), 3)));
    const box = { x: this.left, y: this.top, width: this.width, height: this.height };
    this.add("rect", { ...box, fill: "none", stroke: "#aab2bb" });

    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    for (const side of ["left", "top", "width", "height"]) canvas.style[side] = `${this[side]}px`;
    this.context.scale(canvas.width / this.width, canvas.height / this.height);
    this.context.translate(-this.left, -this.top);
  }

  x(share) {
    return this.left + share * this.width;
  }

  y(share) {
    return this.top + (1 - share) * this.height;
  }

  add(tag, attributes, text = "") {
    const made = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    return this.svg.appendChild(made);
  }

  /** A white line inside a black one, which shows on any colour. */
  addOutlined(path, name) {
    const line = { d: path, fill: "none", class: name, "stroke-linecap": "round" };
    this.add("path", { ...line, stroke: "black", "stroke-width": 3.5 });
    this.add("path", { ...line, stroke: "white", "stroke-width": 1.5 });
  }

  /** Rings the chosen cell, and writes its value above, where a finger does not hide it. */
  mark({ x, y }, text) {
    for (const old of this.svg.querySelectorAll(".explorer-mark")) old.remove();
    this.addOutlined(`M${x - 6},${y} a6,6 0 1 0 12,0 a6,6 0 1 0 -12,0`, "explorer-mark");
    const shown = this.fitted(text, this.width - TEXT_GAP);
    const width = this.widthOf(shown) + TEXT_GAP;
    const left = Math.min(Math.max(x - width / 2, this.left), this.left + this.width - width);
    const top = y - TAG.lift - TAG.height > 0 ? y - TAG.lift - TAG.height : y + TAG.lift;
    const box = { x: left, y: top, width, height: TAG.height, rx: 3 };
    this.add("rect", { ...box, fill: "white", stroke: "#56606b", class: "explorer-mark" });
    this.add("text", { x: left + TEXT_GAP / 2, y: top + TAG.height / 2, dy: "0.35em", class: "explorer-mark" }, shown);
  }

  widthOf(text) {
    this.context.font = TICK_FONT; // a canvas forgets it when it is resized
    return this.context.measureText(text).width;
  }

  /** The text without as much of its middle as it takes to fit. Labels tend to differ at one end or the other. */
  fitted(text, room) {
    const letters = [...text];
    let shown = text;
    for (let half = Math.min(letters.length >> 1, room >> 2); half > 0 && this.widthOf(shown) > room; half--) {
      shown = `${letters.slice(0, half).join("")}…${letters.slice(-half).join("")}`;
    }
    return shown;
  }

  drawYTicks(ticks) {
    let last = Infinity;
    for (const tick of ticks) {
      const y = this.y(tick.share);
      if (last - y < LINE_HEIGHT) continue;
      last = y;
      this.add("path", { d: `M${this.left},${y} h${-TICK_LENGTH}`, stroke: "#56606b" });
      const place = { x: this.left - TICK_LENGTH - 3, y, dy: "0.35em", "text-anchor": "end", class: "explorer-y-tick" };
      this.add("text", place, this.fitted(tick.text, this.left - TEXT_GAP));
    }
  }

  drawXTicks(ticks) {
    const bottom = this.top + this.height;
    const end = this.left + this.width + EDGES.right;
    const room = Math.max(this.width / ticks.length - TEXT_GAP, SHORTEST_LABEL);
    let taken = -Infinity;
    for (const tick of ticks) {
      const x = this.x(tick.share);
      const isDateOrNumber = /^[-\d.e: ]+$/.test(tick.text); // a part of which would be misread
      const text = isDateOrNumber ? tick.text : this.fitted(tick.text, room);
      const half = this.widthOf(text) / 2;
      const middle = Math.min(Math.max(x, half), end - half);
      if (middle - half < taken + TEXT_GAP / 2) continue;
      taken = middle + half;
      this.add("path", { d: `M${x},${bottom} v${TICK_LENGTH}`, stroke: "#56606b" });
      const place = { x: middle, y: bottom + TICK_LENGTH + 13, "text-anchor": "middle", class: "explorer-x-tick" };
      this.add("text", place, text);
    }
  }
}
