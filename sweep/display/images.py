"""Turns a finished picture into the bytes of a file that has exactly its size and brings its fonts along."""

import io

import matplotlib

from . import fonts
from .layout import Layout
from .rooms import root_figure
from .saving import MARK

SUFFIXES = (".png", ".svg", ".pdf")
# By file format, the entry of its metadata that names the program which made it.
_MAKER_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}
_TRUETYPE = 42  # Matplotlib's default is Type 3, which many journals refuse
_OF_A_PIXEL = 1e-3  # keeps round-off from losing a whole one


def image_of(layout: Layout, file_format: str, dpi: float) -> bytes:
    """The whole figure as a "png", "svg" or "pdf" file."""
    figure = root_figure(layout.first)
    inches = figure.get_size_inches()
    if file_format == "png":  # the nearest number of pixels, where Matplotlib would round down
        pixels = (inches * dpi).round() + _OF_A_PIXEL
        figure.set_size_inches(tuple(pixels / dpi), forward=False)

    file = io.BytesIO()
    try:
        with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE, "svg.fonttype": "none", "savefig.bbox": "standard"}):
            figure.savefig(file, format=file_format, dpi=dpi, metadata={_MAKER_KEYS[file_format]: MARK})
    finally:
        figure.set_size_inches(tuple(inches), forward=False)
    if file_format != "svg":
        return file.getvalue()

    families = []
    for picture in figure.findobj(Layout):
        families += picture.lettering.families
    return fonts.with_embedded_fonts(file.getvalue(), list(dict.fromkeys([*families, fonts.BUNDLED])))
