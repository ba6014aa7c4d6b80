// The key under the picture: a colour bar, named colours, and a count of each kind of cell that has no value drawn.

const ROOM_A_BAR_TICK = 90;

function drawKey({ bar, entries }, items) {
  const counts = new Map();
  for (const { gap } of items) {
    if (gap) counts.set(gap, (counts.get(gap) ?? 0) + 1);
  }
  const gaps = [...counts].map(([gap, count]) => ({ ...GAPS[gap], text: `${GAPS[gap].text} (${count})` }));
  const hasBar = bar && items.some((item) => !item.gap);
  part("key").replaceChildren(...(hasBar ? [colourBar(bar)] : []), ...[...entries, ...gaps].map(keyEntry));
}

function keyEntry({ text, colour, stripes, background }) {
  const swatch = element("span", { className: "explorer-swatch" });
  swatch.style.background = background ?? css(colour);
  if (stripes) swatch.style.backgroundImage = `repeating-linear-gradient(135deg, ${css(stripes)} 0 1.5px, #0000 0 4px)`;
  return element("span", {}, swatch, isolated(text));
}

function colourBar({ ramp, scale, named }) {
  const strip = element("div", { className: "explorer-ramp" });
  strip.style.background = `linear-gradient(to right, ${ramp.map(css).join(", ")})`;
  const ticks = element("div", { className: "explorer-bar-ticks" });
  const width = part("plot").clientWidth;
  let last = -Infinity;
  for (const { share, text } of scale.ticks(Math.max(Math.floor(width / ROOM_A_BAR_TICK), 3))) {
    const room = 8 * text.length + TEXT_GAP; // a digit is under 8 pixels wide
    if ((share - last) * width < room) continue;
    last = share;
    ticks.appendChild(element("span", { textContent: text })).style.left = `${100 * share}%`;
  }
  const title = isolated(named.name + (named.unit ? ` [${named.unit}]` : ""));
  return element("div", { className: "explorer-bar" }, strip, ticks, title);
}
