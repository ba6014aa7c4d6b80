"""Drives the explorer as a reader would: by what the page shows, and never through its script's variables."""

import numpy as np


class Reader:
    def __init__(self, page):
        self.page = page

    def choose(self, **choices):
        """Picks in each named menu the entry that is this text, or that begins with it and a colon or a unit."""
        for menu, wanted in choices.items():
            select = self.page.locator(f"#explorer select[name={menu}]")
            texts = select.locator("option").all_text_contents()
            matches = [text == wanted or text.startswith((f"{wanted}: ", f"{wanted} [")) for text in texts]
            select.select_option(index=matches.index(True))

    def tick(self, box):
        self.page.locator(f"#explorer input[name={box}]").check()

    def slide(self, dim, position):
        """Returns the text beside the slider."""
        slider = self.page.get_by_role("slider", name=dim, exact=True)
        slider.fill(str(position))
        return slider.locator("xpath=../output").text_content()

    def texts(self, selector):
        return self.page.locator(f"#explorer {selector}").all_text_contents()

    def readout(self):
        texts = self.texts(".explorer-readout > *")
        return dict(zip(texts[::2], texts[1::2], strict=True))

    def number(self, name):
        return float(self.readout()[name].split()[0])

    def key(self):
        return self.texts(".explorer-key > span")

    def bar(self):
        return [float(text) for text in self.texts(".explorer-bar-ticks span")]

    def ticks(self, axis):
        """The places of the axis's ticks in the plot, by their text."""
        script = "(ticks, axis) => ticks.map(tick => [tick.textContent, Number(tick.getAttribute(axis))])"
        return dict(self.page.locator(f".explorer-{axis}-tick").evaluate_all(script, axis))

    def ruler(self, axis, warp=float):
        """A function from a number to its place, which is read off two ticks. The last may have been moved to fit."""
        (first, start), (second, stop) = list(self.ticks(axis).items())[:2]
        slope = (stop - start) / (warp(float(second)) - warp(float(first)))
        return lambda value: start + slope * (warp(float(value)) - warp(float(first)))

    def on_screen(self, x, y):
        plot = self.page.locator(".explorer-plot")
        plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
        box = plot.bounding_box()
        return box["x"] + x, box["y"] + y

    def point(self, x, y):
        self.page.mouse.move(*self.on_screen(x, y))

    def press(self, *keys):
        self.page.locator(".explorer-plot").focus()
        for key in keys:
            self.page.keyboard.press(key)

    def colours(self, x, y, width=1):
        """Those of a short row of the canvas's pixels, from this place in the plot."""
        script = """(canvas, [x, y, width]) => {
            const left = (x - canvas.offsetLeft) * devicePixelRatio, top = (y - canvas.offsetTop) * devicePixelRatio;
            const copy = new OffscreenCanvas(width, 1).getContext("2d");
            copy.drawImage(canvas, -Math.floor(left), -Math.floor(top));
            return [...copy.getImageData(0, 0, width, 1).data];
        }"""
        return np.reshape(self.page.locator(".explorer-plot canvas").evaluate(script, [x, y, width]), (-1, 4))
