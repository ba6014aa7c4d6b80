"""What a printed matrix calls its two sides, such as "Age of contact" in its corner and "Participant" above it."""

import re

from .cells import words
from .ordering import leaning
from .sheet import Column, Sheet
from .wanted import Wanted

_WORDS_OF_GROUPS = {"age", "ages", "agegroup", "group", "groups", "class", "band"}
_WORDS_OF_TITLES = {"by", "per", "matrix", "table"}  # as in "Contacts by age group"
_BETWEEN_SIDES = re.compile(r"[\\/|]")  # as in "participant \ contact"


def axis_headings(sheet: Sheet, labels: Column | None, first_values: Column, wanted: Wanted) -> list[str]:
    """Those of the sheet's rows and of its columns. Both are empty unless one says which of the model's sides it is."""
    above = sheet.above_header
    of_columns = " ".join(above[first_values.position :]).strip()
    candidates = [labels.heading] if labels else []
    for column in sheet.columns:  # a heading may stand to the left of the labels, in cells that are merged
        texts = set(column.text()) - {""}
        if labels and column.position < labels.position and len(texts) == 1:
            candidates += texts
    if of_columns:
        candidates += above[: first_values.position]
    of_rows = next(filter(None, candidates), "")

    sides = [side.strip() for side in _BETWEEN_SIDES.split(of_rows)]
    names_both = len(sides) == 2 and _may_name_side(sides[1], wanted)
    are_opposite = len(sides) == 2 and leaning(sides[0], wanted.dims) * leaning(sides[1], wanted.dims) < 0
    if names_both or are_opposite:
        is_turned = "→" in sides[0] or "↓" in sides[1]
        of_rows, of_columns = sides[::-1] if is_turned else sides
    elif len(sides) > 1:
        # What follows is a unit, of the labels in "Age of contact / years" but of the values in "contact/day".
        of_rows = "" if _WORDS_OF_GROUPS.isdisjoint(words(sides[0])) else sides[0]

    headings = [heading if _may_name_side(heading, wanted) else "" for heading in (of_rows, of_columns)]
    return headings if any(leaning(heading, wanted.dims) for heading in headings) else ["", ""]


def _may_name_side(heading: str, wanted: Wanted) -> bool:
    """As opposed to the values, which "Contacts" and "Mean number of contacts" do."""
    if heading in [dim.name for dim in wanted.dims]:
        return True
    own = words(heading)
    if own in (["contacts"], words(wanted.name)) and own != ["contact"]:
        return False
    if not _WORDS_OF_TITLES.isdisjoint(own):
        return False
    return not _WORDS_OF_GROUPS.isdisjoint(own) or all(leaning(word, wanted.dims) for word in own)
