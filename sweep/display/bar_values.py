"""Keeps the values that are written beside bars inside their panel, and off each other."""

import itertools
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.transforms import Bbox

_MOST_WIDENINGS = 4
_MOST_OF_PANEL = 0.4  # the share of its width that a value may take
_CLEARANCE = 0.03  # of the panel's width


class BarValues:
    """Those of all panels, which share their horizontal axis."""

    def __init__(self, panels: Sequence[Axes]) -> None:
        self._panels = panels
        self._texts = {ax: [text for text in ax.texts if text.get_text()] for ax in panels}

    def fit(self, renderer: RendererBase, may_widen: bool) -> list[str]:
        """Widens the axis to hold the values, or else hides them. Returns what was lost."""
        for text in itertools.chain(*self._texts.values()):
            text.set_visible(True)
        is_hidden = any(self._is_crowded(ax, renderer) for ax in self._panels)
        for _ in range(_MOST_WIDENINGS if may_widen and not is_hidden else 0):
            self._widen(renderer)
        for ax in self._panels:
            for box in self._boxes(ax, renderer):
                is_hidden |= box.x0 < ax.bbox.x0 or box.x1 > ax.bbox.x1
        if not is_hidden:
            return []
        for text in itertools.chain(*self._texts.values()):
            text.set_visible(False)
        return ["no room for the values beside the bars"]

    def _boxes(self, ax: Axes, renderer: RendererBase) -> list[Bbox]:
        """Of the values that are drawn. That of a bar which passes the axis's end is not."""
        boxes = [text.get_tightbbox(renderer) for text in self._texts[ax]]
        return [box for box in boxes if box is not None and box.width > 0]

    def _is_crowded(self, ax: Axes, renderer: RendererBase) -> bool:
        boxes = self._boxes(ax, renderer)
        if any(box.width > _MOST_OF_PANEL * ax.bbox.width for box in boxes):
            return True
        return any(box.fully_overlaps(other) for box, other in itertools.combinations(boxes, 2))

    def _widen(self, renderer: RendererBase) -> None:
        low, high = before = self._panels[0].get_xlim()
        for ax in self._panels:
            clearance = _CLEARANCE * ax.bbox.width
            to_data = ax.transData.inverted().transform
            for box in self._boxes(ax, renderer):
                if box.x0 < ax.bbox.x0:
                    low = min(low, to_data((box.x0 - clearance, box.y0))[0])
                if box.x1 > ax.bbox.x1:
                    high = max(high, to_data((box.x1 + clearance, box.y0))[0])
        if (low, high) != before:
            for ax in self._panels:
                ax.set_xlim(low, high)
