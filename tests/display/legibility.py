"""Checks any figure for text that overprints, is clipped or is too small, and for a legend that covers a panel.

It looks at each line of text as the renderer is told to draw it, and so shares nothing with the code that lays it out.
"""

import itertools

from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.legend import Legend
from matplotlib.transforms import Affine2D, Bbox

SMALLEST_POINTS = 6.5


class _Recorder(RendererAgg):
    def __init__(self, figure):
        super().__init__(*figure.bbox.size.round().astype(int), figure.dpi)
        self.lines = []

    def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
        if s.strip():
            width, height, descent = self.get_text_width_height_descent(s, prop, ismath)
            placed = Affine2D().rotate_deg(angle).translate(x, self.height - y)
            box = Bbox(sorted_corners(placed.transform([(0, -descent), (width, height - descent)])))
            self.lines.append((s, box, prop.get_size_in_points()))


def sorted_corners(points):
    return [points.min(axis=0), points.max(axis=0)]


def _recorded(figure):
    recorder = _Recorder(figure)
    figure.draw(recorder)
    return recorder


def lines_drawn(figure):
    return [text for text, _, _ in _recorded(figure).lines]


def faults(figure):
    """A sentence for each thing that is wrong."""
    recorder = _recorded(figure)
    found = []
    page = figure.bbox.padded(0.5)
    for text, box, size in recorder.lines:
        if not (page.contains(*box.p0) and page.contains(*box.p1)):
            found.append(f"{text!r} is clipped")
        if size < SMALLEST_POINTS:
            found.append(f"{text!r} has only {size} pt")
    for (text, box, _), (other, other_box, _) in itertools.combinations(recorder.lines, 2):
        if box.padded(-0.5).overlaps(other_box):
            found.append(f"{text!r} overprints {other!r}")

    panels = [ax for ax in figure.axes if ax.axison]
    for legend in figure.findobj(Legend):
        if any(legend.get_window_extent(recorder).overlaps(ax.bbox) for ax in panels):
            found.append("the legend covers a panel")
        texts = [text.get_text() for text in legend.get_texts()]
        if len(set(texts)) < len(texts):
            found.append(f"the legend repeats itself: {texts}")
    for ax, other in itertools.combinations(panels, 2):
        if ax.bbox.overlaps(other.bbox):
            found.append("two panels overlap")
    return found
