"""The headings that ArviZ's `to_dataframe` gives, which are tuples: ('posterior', 'susceptibility[0]', '0-19').

The group is left out if there is only one. The labels of the element follow its name.
"""

import re
from dataclasses import replace

from .sheet import Sheet

_ITEM = re.compile(r"'([^']*)'|(?<![\w.])(-?\d+(?:\.\d+)?)")  # NumPy may wrap one, as in np.int64(3)
_POSTERIOR = "posterior"


def plain_heading(heading: str) -> str | None:
    """Such as "susceptibility[0-19]". None for a group other than the posterior. Other headings stay as they are."""
    items = [text or number for text, number in _ITEM.findall(heading)] if heading.startswith("('") else []
    if len(items) < 2:
        return heading
    if "[" not in items[0] and items.pop(0) != _POSTERIOR:
        return None
    name, *labels = items
    return f"{name.partition('[')[0]}[{','.join(labels)}]" if labels else name


def with_plain_headings(sheet: Sheet) -> Sheet:
    """The sheet without the columns of other groups, such as the prior."""
    columns = []
    for column in sheet.columns:
        heading = plain_heading(column.heading)
        if heading is not None:
            columns.append(replace(column, heading=heading))
    sheet.account.skip(len(sheet.columns) - len(columns), "non-posterior column")
    return replace(sheet, columns=columns)
