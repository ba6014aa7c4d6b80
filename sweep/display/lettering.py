"""Measures text as it will be drawn, and wraps or shortens it to fit. All lengths are in points."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from sweep.base.names import listing

from . import fonts, labels

POINTS_PER_INCH = 72
_FINE_DPI = 288  # on coarser pixels, glyphs are bent to fit them, and so have other widths than in a PDF
_SLACK = 1.03  # for a figure that is saved at yet another resolution
_NARROWING = 0.92  # from one trial width to the next
_WHOLE_UNIT = re.compile(r"\[.*?\]")  # on one line
_ELLIPSIS = "…"
_WORD = re.compile(r"\[[^\[\]]{1,24}\]\s*|\S+ = \S+\s*|\S+\s*")  # a unit stays whole, and so does "β = 0.3"
_SYMBOL_AND_UNIT = re.compile(r"(, \S+)? \[[^\[\]]+\]$")  # the end of an axis's label, which is the last to go
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufe00-\ufe0f]")  # joiners, and selectors of a glyph's variant
_FIRST_THAT_SHAPES = (3, 11)  # the version of Matplotlib
_SHAPED_SCRIPTS = re.compile("[\u0590-\u0dff]")  # from Hebrew and Arabic to the scripts of India
SHORTENED = "long labels are shortened"


class Extent(NamedTuple):
    width: float
    height: float


class Fitted(NamedTuple):
    texts: list[str]
    is_shortened: bool


class Lettering:
    """The fonts of one picture, which grow in number with the scripts that its text uses.

    Texts come and go as Matplotlib takes them, with dollar signs escaped.

    small, large: the sizes of ticks, legends and titles, and of the axes' labels.
    dpi: the figure's.
    """

    def __init__(self, small: float, large: float, dpi: float = _FINE_DPI) -> None:
        self.small = small
        self.large = large
        self.families = [fonts.usual_family()]
        self._missing: dict[str, None] = {}
        self._needs_shaping = False
        self._measured: dict[tuple[str, float], np.ndarray] = {}
        self._advances: dict[tuple[str, float], float] = {}
        self._specimens = {
            RendererAgg(1, 1, each): Figure(dpi=each).text(0, 0, "") for each in {_FINE_DPI, min(dpi, _FINE_DPI)}
        }

    def legible(self, text: str) -> str:
        """The text, with its number in Unicode in place of each character that no font has."""
        self._needs_shaping |= bool(_SHAPED_SCRIPTS.search(text))
        if fonts.has_glyphs(self.families[0], text):
            return text
        return "".join(map(self._legible_character, text))

    def _legible_character(self, character: str) -> str:
        if character == "\n" or any(fonts.has_glyphs(family, character) for family in self.families):
            return character
        if character.isspace():
            return " "
        if _INVISIBLE.match(character):
            return ""
        family = None if unicodedata.category(character) == "Cc" else fonts.family_with(character)
        if family is not None:
            self.families.append(family)
            return character
        code = f"U+{ord(character):04X}"
        self._missing[code] = None
        return f"<{code}>"

    def cautions(self) -> list[str]:
        """What could not be drawn as it was written, with the remedy."""
        found = []
        if self._missing:
            found.append(
                f"No installed font has {listing(self._missing)}, so the picture shows these codes in their place."
                " Install a font that has them (on Debian or Ubuntu: fonts-noto-core, fonts-droid-fallback for Chinese"
                " and Japanese, fonts-nanum for Korean, fonts-symbola for emoji), or change the labels."
            )
        if self._needs_shaping and matplotlib.__version_info__[:2] < _FIRST_THAT_SHAPES:
            found.append(
                "This Matplotlib does not join or order Arabic, Hebrew or Indic letters. Install 3.11 or later."
            )
        return found

    def write(self, artist: Text, text: str, size: float) -> None:
        artist.set(text=self.legible(text), fontsize=size)
        artist.set_fontfamily(list(self.families))

    def extent(self, text: str, size: float) -> Extent:
        width, height = self._sizes(text, size).max(axis=0).tolist()
        return Extent(width * _SLACK, height)

    def _sizes(self, text: str, size: float) -> np.ndarray:
        """(resolution, side): the text's width and height."""
        if (text, size) not in self._measured:
            sizes = []
            for renderer, specimen in self._specimens.items():
                self.write(specimen, text, size)
                sizes.append(specimen.get_window_extent(renderer).size * POINTS_PER_INCH / renderer.dpi)
            self._measured[text, size] = np.array(sizes)
        return self._measured[text, size]

    def largest(self, texts: Sequence[str], size: float) -> Extent:
        """The box that would hold any one of the texts."""
        extents = [self.extent(text, size) for text in texts] or [Extent(0, 0)]
        return Extent(max(extent.width for extent in extents), max(extent.height for extent in extents))

    def widest_word(self, texts: Sequence[str], size: float) -> float:
        return self.largest([word for text in texts for word in text.split()], size).width

    def wrapped(self, text: str, width: float, size: float) -> str:
        """The text in lines no wider than `width`. A word is broken only if it is wider by itself."""
        text = self.legible(text)
        if self.extent(text, size).width <= width:
            return text
        lines = []
        for paragraph in labels.as_typed(text).split("\n"):
            line = ""
            for piece in self._pieces(paragraph, width, size):
                if line and self._width(line + piece, size) > width:
                    lines.append(line.rstrip())
                    line = ""
                line += piece
            lines.append(line.rstrip())
        return labels.plain("\n".join(lines))

    def evenly_wrapped(self, text: str, width: float, size: float) -> str:
        """Like `wrapped`, in as many lines, but with no long line above a short one if that can be helped."""
        best = self.wrapped(text, width, size)
        breaks = best.count("\n")
        while breaks and (width := width * _NARROWING) >= self.widest_word([text], size):
            trial = self.wrapped(text, width, size)
            parts_a_unit = trial.count("[") != len(_WHOLE_UNIT.findall(trial))
            parts_an_equation = trial.count(" = ") < best.count(" = ")
            if trial.count("\n") > breaks or parts_a_unit or parts_an_equation:
                break
            best = trial
        return best

    def _width(self, typed: str, size: float) -> float:
        """The sum over characters, which is far quicker than measuring each trial. Kerning only makes text narrower."""
        return sum(self._advance(character, size) for character in typed.rstrip())

    def _advance(self, character: str, size: float) -> float:
        """It is measured between two bars, since a space alone has no width."""
        if (character, size) not in self._advances:
            between_bars = self._sizes(labels.plain(f"|{character}|"), size)
            self._advances[character, size] = (between_bars - self._sizes("||", size))[:, 0].max() * _SLACK
        return self._advances[character, size]

    def _pieces(self, paragraph: str, width: float, size: float) -> list[str]:
        """What may not be parted at the end of a line."""
        pieces: list[str] = []
        for phrase in _WORD.findall(paragraph):
            if self._width(phrase, size) <= width:
                pieces.append(phrase)
                continue
            for word in re.findall(r"[^\s_/-]*[\s_/-]*", phrase):
                pieces += [word] if self._width(word, size) <= width else _letters(word)
        return pieces

    def fitted(self, texts: Sequence[str], width: float, most_lines: int, size: float) -> Fitted:
        """The texts wrapped, and shortened where that takes too many lines. Different texts stay different."""
        texts = [self.legible(text) for text in texts]
        whole = [self.wrapped(text, width, size) for text in texts]
        if all(text.count("\n") < most_lines for text in whole) and len(set(whole)) == len(set(texts)):
            return Fitted(whole, False)

        typed = [labels.as_typed(text) for text in texts]
        numbered = [f"{k}: {text}" for k, text in enumerate(typed, 1)]
        trials = [(typed, False), (_without_shared_start(typed), False), (typed, True), (numbered, True)]
        if any(map(_SYMBOL_AND_UNIT.search, typed)):
            trials = trials[2:]
        for versions, keeps_end in trials:
            short = [self._shortened(text, keeps_end, width, most_lines, size) for text in versions]
            if len(set(short)) >= len(set(texts)):
                break
        return Fitted(short, True)

    def _shortened(self, typed: str, keeps_end: bool, width: float, most_lines: int, size: float) -> str:
        """As much of the text's start, or of both its ends, as fits. That is found by bisection."""
        letters = _letters(typed.replace("\n", " "))
        ending = _SYMBOL_AND_UNIT.search(typed)

        def keeping(count: int) -> str:
            kept = letters
            if count < len(letters):
                of_end = min(count, len(_letters(ending[0])) if ending else count // 2) if keeps_end else 0
                kept = [*letters[: count - of_end], _ELLIPSIS, *letters[len(letters) - of_end :]]
            return labels.plain("".join(kept))

        def fits(count: int) -> bool:
            if most_lines == 1:
                return self._width(labels.as_typed(keeping(count)), size) <= width
            return self.wrapped(keeping(count), width, size).count("\n") < most_lines

        enough, too_many = 0, len(letters) + 1
        while too_many - enough > 1:
            middle = (enough + too_many) // 2
            enough, too_many = (middle, too_many) if fits(middle) else (enough, middle)
        return keeping(enough) if most_lines == 1 else self.wrapped(keeping(enough), width, size)


class Caption:
    """A text of the picture that is wrapped anew when its room changes, unless the caller has since replaced it."""

    def __init__(self, artist: Text, lettering: Lettering, size: float) -> None:
        self.artist = artist
        self.source = artist.get_text()
        self._written = self.source
        self.lettering = lettering
        self.size = size

    def wrap(self, width: float) -> None:
        self.show(self.lettering.wrapped(self.source, width, self.size))

    def show(self, text: str) -> None:
        if self.artist.get_text() == self._written:
            self.lettering.write(self.artist, text, self.size)
            self._written = self.artist.get_text()

    @property
    def extent(self) -> Extent:
        """Before any rotation."""
        if not self.artist.get_text():
            return Extent(0, 0)
        return self.lettering.extent(self.artist.get_text(), float(self.artist.get_fontsize()))


def fit_captions(captions: Sequence[Caption], width: float, most_lines: int) -> list[str]:
    """Fits captions of one size, which must stay different from each other. Returns what was lost."""
    first = captions[0]
    fitted = first.lettering.fitted([caption.source for caption in captions], width, most_lines, first.size)
    for caption, text in zip(captions, fitted.texts, strict=True):
        caption.show(text if fitted.is_shortened else first.lettering.evenly_wrapped(caption.source, width, first.size))
    return [SHORTENED] if fitted.is_shortened else []


def _letters(text: str) -> list[str]:
    """The characters, each with the accents and vowel signs that belong to it."""
    letters: list[str] = []
    for character in text:
        if letters and unicodedata.category(character).startswith("M"):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _without_shared_start(texts: list[str]) -> list[str]:
    """The texts with an ellipsis for the words that they all begin with."""
    words = [text.split(" ") for text in texts]
    shared = 0
    while all(len(each) > shared + 1 and each[shared] == words[0][shared] for each in words):
        shared += 1
    if shared == 0 or len(set(texts)) < 2:
        return texts
    return [_ELLIPSIS + " ".join(each[shared:]) for each in words]
