"""Units in headings, as in "beta (1/day)". Nothing is converted: a unit that is not the model's is refused."""

import re
from typing import NamedTuple

from sweep.base.errors import InputError
from sweep.base.names import quoted, tidy

from .account import Account
from .cells import words

# In English, and as German, French, Spanish, Portuguese, Italian and Dutch tables have them.
_TIMES = {
    "hour": "h|hrs?|hours?|hourly|stunden?|heures?|horas?",
    "day": "d|days?|daily|tag(?:en?)?|jours?|d[ií]as?|giorn[oi]|dag(?:en)?",
    "week": "(?:epi|iso|mmwr|year)?(?:wks?|weeks?)(?:no|nr|num)?|weekly|kw|(?:kalender|melde)?wochen?"
    "|semaines?|semanas?|settiman[ae]|weken",
    "month": "mo|months?|monthly|monat(?:en?)?|mois|m[eê]s(?:es|e|i)?|maand(?:en)?",
    "year": "y|yrs?|years?|yearly|annum|annual|jahr(?:en?)?|ann[eé]es?|a[nñ]os?|ann[oi]|jaar",
}
_HEADING_WITH_UNIT = re.compile(
    r"(.+?) ?(?:\(([^()]*)\)|\[([^\[\]]*)\]|[ _,]((?:per[ _]|1 ?/|/) ?[a-z]+))", re.IGNORECASE
)
_SHARE = re.compile(r"1|-|fraction|proportion|share|probability|ratio|dimensionless|unitless")
_COUNT = re.compile(r"counts?|people|persons?|individuals?|cases|number")
_PERCENT = re.compile(r"%|\bper ?cent(?!ile)|\bpct\b")
_PERCENT_WORD = re.compile(r"percent(?:ages?)?|pct|perc|prozent|pourcent(?:age)?|porcentaje|percentuale?")
# The numbers under these are not the quantity itself.
_TRANSFORMED = re.compile(r"‰|\d{2}|\de|\b(?:log\d*|ln|logit|sd|se|var|variance|thousands?|millions?|inverse)\b")


class Expected(NamedTuple):
    """The unit of what a column sets, which is empty if the model names none, and the model's unit of time."""

    unit: str
    time_unit: str


def split(heading: str) -> tuple[str, str]:
    """The name and the unit, which is empty if the heading has none."""
    found = _HEADING_WITH_UNIT.fullmatch(heading)
    if found is None:
        return heading, ""
    return found[1].rstrip(" ,"), (found[2] or found[3] or found[4] or "").strip()


def stated_in(heading: str) -> str:
    """The unit of a heading that names no parameter. It may be one of its words, as in "mobility_percent"."""
    unit = split(heading)[1]
    says_percent = is_percent(heading) or any(map(_PERCENT_WORD.fullmatch, words(heading)))
    return "%" if says_percent and not is_percent(unit) else unit


def _plain(unit: str) -> str:
    return tidy(unit).casefold().replace("−", "-").replace("_", " ")


def time_in(unit: str) -> str | None:
    """The unit of time that the text names first, such as "day" for "1/d" or "days since the first case"."""
    for word in re.findall(r"[^\W\d]+", _plain(unit)):
        for name, spellings in _TIMES.items():
            if re.fullmatch(spellings, word):
                return name
    return None


def is_unit(cell: str) -> bool:
    """Whether a cell below a heading is clearly one."""
    text = _plain(cell).strip("()[]")
    is_time = time_in(text) is not None and not re.search(r"[02-9]", text)
    is_amount = text not in ("1", "-") and bool(_SHARE.fullmatch(text) or _COUNT.fullmatch(text))
    return is_time or is_amount or _PERCENT.fullmatch(text) is not None


def is_percent(unit: str) -> bool:
    return _PERCENT.search(_plain(unit)) is not None


def is_rate(unit: str) -> bool:
    return re.search(r"/|\b(?:per|pro|par|por|al)\b|-1|ly\b", _plain(unit)) is not None


def check(written: str, expected: Expected, account: Account) -> None:
    """Refuses a unit that is known to differ. One that is not understood goes into the account."""
    if _differs(_plain(written), _plain(expected.unit), expected.time_unit):
        needed = f"the model's is {quoted(expected.unit)}" if expected.unit else "plain numbers are needed"
        if not expected.unit and time_in(written):
            needed = f"the model's time is in {quoted(expected.time_unit)}"
        raise InputError(f"has the unit {quoted(written)}, but {needed}. Convert the values, and change the heading.")
    if _is_understood(_plain(written), _plain(expected.unit)):
        return
    if is_rate(written):
        own = f", {quoted(expected.unit)}" if expected.unit else ""
        account.doubt(
            f"the unit {quoted(written)} is not understood, so the values are taken to have the model's{own}. If they"
            " do, remove it. If not, convert them."
        )
    else:
        account.remark(f"{quoted(written)} is no known unit, and is taken for a description")


def _is_understood(written: str, declared: str) -> bool:
    is_amount = _SHARE.fullmatch(written) or _COUNT.fullmatch(written) or is_percent(written)
    return written == declared or bool(is_amount or time_in(written))


def _differs(written: str, declared: str, time_unit: str) -> bool:
    if written == declared:
        return False
    if is_percent(written):
        return not is_percent(declared)
    if _TRANSFORMED.search(written):
        return True
    time = time_in(written)
    if time is not None and not declared:
        return time_in(time_unit) not in (time, None)
    if time is not None:
        return time != time_in(declared) or is_rate(written) != is_rate(declared)
    if _COUNT.fullmatch(written):
        return _SHARE.fullmatch(declared) is not None
    return written != "-" and bool(_SHARE.fullmatch(written) and _COUNT.fullmatch(declared))
