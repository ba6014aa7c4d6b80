"""What each column of a [table] sets, by its heading, and which columns are ignored.

A heading is a parameter's name or an element's, perhaps with a unit. Samplers number the elements in place of labelling
them: Stan from 1, as `x.1` or `x[1]`, and PyMC from 0. The numbers of all columns of one array show which it is.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sweep.base.errors import InputError
from sweep.base.names import listing, matches, nearest, quoted
from sweep.model.targets import Target, Targets
from sweep.sheets import units
from sweep.sheets.account import Account
from sweep.sheets.sheet import is_bookkeeping

_NUMBERED = re.compile(r"(.+?)(?:\[(\d{1,9}(?:, ?\d{1,9})*)\]|((?:\.\d{1,9})+)\.?|_((?:_?\d{1,9})(?:_\d{1,9})*))")
_EVERYTHING_ELSE = "*"
_SIGNS_OF_STAN = {"lp__", ".draw", ".chain", ".iteration"}  # the last three are from R, which counts from 1 too


class Setting(NamedTuple):
    """What a column sets, and the unit that its heading states."""

    target: Target
    unit: str = ""


class _Numbered(NamedTuple):
    name: str
    numbers: tuple[int, ...]
    is_dotted: bool


def stem(heading: str) -> str:
    """The name of the array that a heading such as `y_rep.12` is an element of, or else the heading."""
    numbered = _NUMBERED.fullmatch(heading)
    return numbered[1] if numbered and not numbered[4] else heading.partition("[")[0]


class Ignored:
    """The entries of `ignore`: names, names of whole arrays, or patterns in which * is any text and ? any character."""

    def __init__(self, entries: Collection[str]) -> None:
        self.has_everything_else = _EVERYTHING_ELSE in entries
        patterns = [re.escape(entry) for entry in entries if entry != _EVERYTHING_ELSE]
        either = "|".join(re.sub(r"(?:\\\*)+", ".*", pattern).replace(r"\?", ".") for pattern in patterns)
        self._pattern = re.compile(either, re.DOTALL) if patterns else None

    def __contains__(self, heading: str) -> bool:
        if self._pattern is None:
            return False
        return any(self._pattern.fullmatch(name) for name in (heading, stem(heading), units.split(heading)[0]))


class Headings:
    """Finds the targets of headings. A sampler's file may have thousands, so each name is looked up once."""

    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._names: dict[str, str | None] = {}

    def is_known(self, heading: str) -> bool:
        """Whether it names a parameter or an element, in any way."""
        name = units.split(heading)[0]
        return any(self.labelled(typed) or self._numbered(typed) for typed in (heading, name))

    def _declared(self, typed: str) -> str | None:
        if typed not in self._names:
            found = matches(typed, self._targets.declared)
            self._names[typed] = found[0] if len(found) == 1 else None
        return self._names[typed]

    def labelled(self, heading: str) -> Target | None:
        """The target that it names as an experiment would."""
        if self._declared(heading.partition("[")[0].strip() if "[" in heading else self._bare(heading)) is None:
            return None
        try:
            return self._targets.find(heading)
        except InputError:
            return None

    def _bare(self, heading: str) -> str:
        """Spares the look-up of each of `y.1`, `y.2` and so on, which no parameter can be named."""
        return "." if "." in heading else heading

    def _numbered(self, heading: str) -> _Numbered | None:
        found = _NUMBERED.fullmatch(heading)
        name = self._declared(found[1]) if found else None
        if found is None or name is None or (not found[2] and self.labelled(heading)):
            return None
        numbers = tuple(map(int, re.findall(r"\d+", found[2] or found[3] or found[4])))
        if len(numbers) != len(self._targets.declared[name].dims):
            return None
        return _Numbered(name, numbers, is_dotted=bool(found[3]))

    def settings(self, headings: Sequence[str], ignored: Ignored, account: Account) -> dict[int, Setting]:
        """By the position of each heading that sets something."""
        found = {}
        numbered: dict[str, dict[int, _Numbered]] = defaultdict(dict)
        unit_of = {}
        for position, heading in enumerate(headings):
            if heading in ignored:
                continue
            for name, unit in ((heading, ""), units.split(heading)):
                if element := self._numbered(name):
                    numbered[element.name][position] = element
                elif target := self.labelled(name):
                    found[position] = target
                else:
                    continue
                unit_of[position] = unit
                break

        is_from_stan = not _SIGNS_OF_STAN.isdisjoint(headings)
        for name, elements in numbered.items():
            if self._targets.whole(name) in found.values() and any(each.is_dotted for each in elements.values()):
                raise InputError(f'has two columns for "{name}". Delete one.')  # as pandas tells them apart
            targets = self._elements(name, list(elements.values()), is_from_stan, account)
            found.update(zip(elements, targets, strict=True))
        return {position: Setting(found[position], unit_of[position]) for position in sorted(found)}

    def _elements(self, name: str, numbered: list[_Numbered], is_from_stan: bool, account: Account) -> list[Target]:
        """The numbers are labels where the model has such labels, unless they are Stan's."""
        shape = self._targets.declared[name].value.shape
        written = [f"{name}[{','.join(map(str, each.numbers))}]" for each in numbered]
        fitting = [first for first in (0, 1) if all(_fits(each.numbers, first, shape) for each in numbered)]
        counts_as_stan = 1 in fitting and (is_from_stan or all(each.is_dotted for each in numbered))

        labelled = [target for target in map(self.labelled, written) if target is not None]
        if len(labelled) == len(numbered) and not counts_as_stan:
            return labelled
        whole = self._targets.whole(name)
        if not fitting or (len(fitting) > 1 and not counts_as_stan):
            doubt = "may count from 0 or from 1" if fitting else f"do not fit its shape {shape}"
            raise InputError(
                f"has the columns {listing(written)}, whose numbers {doubt}. Head them with the model's labels, as in"
                f' "{self._targets.elements(whole)[0].label}".'
            )
        first = fitting[-1]
        targets = [self._targets.element(name, tuple(number - first for number in each.numbers)) for each in numbered]
        account.remark(f"{written[0]} is {targets[0].label}, counting from {first}")
        return targets

    def check_may_set_nothing(self, unused: dict[str, bool], ignored: Ignored) -> None:
        """Refuses columns that set nothing but may be meant to. `unused`: whether each holds text or a count."""
        if ignored.has_everything_else:
            return
        doubtful = []
        for heading, is_label in unused.items():
            if not is_bookkeeping(heading) and (not is_label or nearest(heading, self._targets.declared)):
                doubtful.append(heading)
        if not doubtful:
            return
        stems = list(dict.fromkeys(each if self._declared(stem(each)) else stem(each) for each in doubtful))
        remedy = f"If it is meant to set nothing, add ignore = [{quoted(stems[0])}]."
        if len(stems) > 1:
            remedy = (
                f"If these are meant to set nothing, add ignore = [{listing(map(quoted, stems))}], or"
                f' ignore = ["{_EVERYTHING_ELSE}"] for all columns that are no parameters.'
            )
        try:
            self._targets.find(doubtful[0])
        except InputError as error:
            raise InputError(f"column {error} {remedy}") from None
        raise InputError(f"column {quoted(doubtful[0])} holds no numbers. {remedy}")


def _fits(numbers: tuple[int, ...], first: int, shape: tuple[int, ...]) -> bool:
    return all(0 <= number - first < size for number, size in zip(numbers, shape, strict=True))
