"""Text that is not Unicode. Nothing in such a file says which code page it has.

If the file holds the labels that are expected in some code page, that is the one. Otherwise it is read as Windows-1252.
Numbers are the same in all of them, so that guess matters only for labels, and `check_legible` refuses those that do
not come out as words of a Western language.
"""

import re
from collections.abc import Collection, Iterable

from sweep.base.errors import InputError
from sweep.base.names import quoted

# Windows's: Western, Central European, Cyrillic, Greek, Turkish, Hebrew, Arabic, Baltic, Thai, Japanese, simplified
# Chinese, Korean and traditional Chinese; then others that are still met.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "koi8-r", "cp866", "cp850", "euc-jp", "mac-roman"),
)
_SEARCHED_BYTES = 2**20

# Without ì, ò, ð, þ and ý, which are more often letters of Czech or Turkish that were misread.
_ACCENTED = "[àáâãäåæçèéêëíîïñóôõöøùúûüßœ]"
_PAIRS = "çã|çõ|çà|öß|üß|ää|öö|éé|éè|éâ|ñí|ñó|ñá|íñ"
_WESTERN = re.compile(
    rf"""
      (?<=[a-z]) (?:{_PAIRS}|{_ACCENTED}) (?![^\x00-\x7f])   # in a word of plain letters
    | (?<![^\x00-\x7f]) (?:{_PAIRS}|{_ACCENTED}) (?=[a-z])   # at the start of one
    | (?<!\S) (?-i:[éàèå]) (?!\S)                            # a word by itself
    | (?<=[\d ]) [–—°±×€] (?=[\d c]|$)
    | (?<=[a-z]) ’ (?=[a-z])
    """,
    re.IGNORECASE | re.VERBOSE,
)
REMEDY = 'The file is not UTF-8. Add its code page, such as encoding = "cp1251", "gbk" or "cp932", or save it as UTF-8.'


def showing(labels: Collection[str], data: bytes) -> str | None:
    """The code page in which the data hold most of the labels that are not ASCII, or None if none holds any."""
    telling = [label for label in labels if not label.isascii()]
    if not telling:
        return None
    found = {}
    for code_page in _CODE_PAGES:
        text = data[:_SEARCHED_BYTES].decode(code_page, "replace")
        found[code_page] = sum(label in text for label in telling)
    best = max(found, key=found.__getitem__)
    return best if found[best] else None


def check_legible(labels: Iterable[str]) -> None:
    """Refuses labels that were read as Windows-1252 and do not look it."""
    for label in labels:
        if not label.isascii() and not _WESTERN.sub("", label).isascii():
            raise InputError(f"has the label {quoted(label)}, which looks garbled. {REMEDY}")
