"""Finds a font for every character of a label, and puts the fonts that an SVG uses into it."""

import base64
import functools
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font

BUNDLED = "DejaVu Sans"  # comes with Matplotlib, and covers Latin, Greek, Cyrillic, Arabic and Hebrew
_UPRIGHT_STYLES = ("Regular", "Book", "Normal", "Roman", "Medium")
_PLACEHOLDER_FONT = "lastresort"  # has a box for every character
_SVG_TEXT = "{http://www.w3.org/2000/svg}text"


def usual_family() -> str:
    """The name of the font that Matplotlib's settings choose."""
    return font_manager.get_font(font_manager.findfont(FontProperties())).family_name


def has_glyphs(family: str, text: str) -> bool:
    return _characters_of(family).issuperset(map(ord, text))


@functools.cache
def family_with(character: str) -> str | None:
    """An installed font that can draw the character, or None."""
    if has_glyphs(BUNDLED, character):
        return BUNDLED
    for path, font in _system_fonts():
        if font.get_char_index(ord(character)):
            font_manager.fontManager.addfont(path)  # Matplotlib's list lacks fonts that were installed after it
            if has_glyphs(font.family_name, character):
                return font.family_name
    return None


def _file_of(family: str) -> str:
    return font_manager.findfont(FontProperties(family=[family]))


@functools.cache
def _characters_of(family: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(_file_of(family)).get_charmap())


def _system_fonts() -> Iterator[tuple[str, FT2Font]]:
    """Those with upright outlines. Colour emoji are bitmaps, which Matplotlib cannot scale."""
    for path in _system_font_files():
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):  # a damaged file, or a format that FreeType does not read
            continue
        if font.scalable and font.style_name in _UPRIGHT_STYLES and not font.num_fixed_sizes:
            yield path, font


@functools.cache
def _system_font_files() -> list[str]:
    """TrueType comes first, since a PDF embeds it best, and then fonts without serifs, which match the usual one."""

    def preference(path: str) -> tuple[bool, bool, str]:
        name = Path(path).name.lower()
        return not name.endswith(".ttf"), "sans" not in name, name

    paths = [path for path in font_manager.findSystemFonts() if _PLACEHOLDER_FONT not in path.lower()]
    return sorted(paths, key=preference)


def with_embedded_fonts(svg: bytes, families: Sequence[str]) -> bytes:
    """The SVG with the glyphs of its text, each from the first of `families` that has it."""
    characters: set[str] = set()
    for element in ElementTree.fromstring(svg).iter(_SVG_TEXT):
        characters.update(*element.itertext())

    rules = []
    for family in families:
        covered = {character for character in characters if has_glyphs(family, character)}
        characters -= covered
        if covered:
            font = base64.b64encode(_subset(family, covered)).decode()
            rules.append(f"@font-face {{font-family: '{family}'; src: url(data:font/woff;base64,{font})}}")
    style = '<defs><style type="text/css">' + "\n".join(rules) + "</style></defs>\n</svg>"
    return svg.rpartition(b"</svg>")[0] + style.encode()


def _subset(family: str, characters: set[str]) -> bytes:
    """A WOFF file with just these characters, and the forms that they take when they are joined."""
    from fontTools import subset, ttLib  # slow to load, and only an SVG needs it

    options = subset.Options(layout_features=["*"], hinting=False)
    options.drop_tables += ["FFTM", "MATH", "meta"]  # of no use to a browser; fontTools would complain of some
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(characters))
    file = io.BytesIO()
    with ttLib.TTFont(_file_of(family), fontNumber=0, recalcTimestamp=False) as font:
        subsetter.subset(font)
        font.flavor = "woff"
        font.save(file)
    return file.getvalue()
