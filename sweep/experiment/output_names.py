"""Advice on the name of an output that does not exist.

The nearest spelling misleads here: `max_I` is nearest to `min_I`. So a name is first taken apart into a subject and a
word, which is looked up by its meaning. The name is never accepted, since a cube must hold what was asked for.
"""

import re
from collections.abc import Collection

from sweep.base.errors import InputError
from sweep.base.names import matches, quoted, suggestion

# For each kind of output, the words that others have for it, without separators. Either side of the subject will do.
_WORDS = {
    "peak": "peak max maximum highest peaksize peakheight",
    "peak_time": "peaktime timepeak tpeak tmax timemax maxtime argmax whichmax peakday daypeak timetopeak timeofpeak",
    "min": "min minimum lowest trough",
    "final": "final end last inf infinity finalsize",
    "total": "total sum auc integral area cum cumsum cumulative",
    "endemic": "endemic eq equilibrium steady steadystate ss star",
    "dfe": "dfe diseasefree",
    "critical": "critical crit threshold",
}
# Epidemiologists' terms, with the outputs that give them.
_TERMS = {
    "finalsize attackrate epidemicsize outbreaksize totalinfected": ("total_incidence",),
    "re reff reffective effectiver": ("Rt",),
    "rnaught rzero ro reproductionnumber basicreproductionnumber": ("R0",),
    "r growthrate": ("dfe_growth_rate",),
    "dailycases weeklycases dailyincidence weeklyincidence": ("new_incidence",),
    "duration epidemicduration": ("time_above_I",),
    "stability eigenvalues": ("regime",),
}
# Others' words for a subject. They count where the model has no subject of that name.
_SUBJECTS = {"incidence": ("cases", "infections"), "I": ("prevalence", "infected", "infectious")}
_OF_A_SAMPLE = "mean median quantile S1 ST S2 prcc mu_star"
_LONGEST_SEARCHED = 200  # characters


def refuse_by_meaning(typed: str, values: Collection[str], series: Collection[str]) -> None:
    """Raises `InputError` if a name is none of these, but it can be told what was meant by it."""
    if matches(typed, values) or matches(typed, series):
        return
    advice = _advice(typed[:_LONGEST_SEARCHED], values, series)
    if advice is not None:
        raise InputError(f"{quoted(typed)} is not an output. {advice}")


def _advice(typed: str, values: Collection[str], series: Collection[str]) -> str | None:
    if "," in typed and "[" not in typed:
        return 'Give each name its own quotes: ["R0", "peak_I"].'
    if re.search(r"[+*/]", typed) and "[" not in typed:
        return 'Define it in the model, as in observables={"ill": lambda t, y, p: y.E + y.I}, and ask for that.'

    for name in _meant(typed, values, series):
        if name in values:
            return f'Did you mean "{name}", under values?'
        if name in series:
            return f'Did you mean "{name}", under series?'

    output, _, ending = typed.rpartition("_")
    if ending in _OF_A_SAMPLE.split() and output in values:
        return f'Ask for "{output}". A [sample], or [statistics] over a table, then adds its statistics.'
    if ending in ("sensitivity", "elasticity") and output in values:
        return f'Add the section [sensitivity], with of = ["{output}"].'
    if f"critical_{typed}" in values:
        return "It is a parameter. The cube has it as a coordinate wherever it varies."
    for subject, word in _subjects_and_words(typed, series):
        if word in ("mean", "average", "avg"):
            return f'For the mean over time, divide "total_{subject}" by the length of the run.'
    whole, bracket, _ = typed.partition("[")
    if bracket and (whole in values or whole in series):
        return f'Ask for "{whole}". The cube then has a value for each label.'
    return _for_unknown_subject(typed, values)


def _for_unknown_subject(typed: str, values: Collection[str]) -> str | None:
    """For a name such as `peak_E` in a model without E, to which `peak_S` would be the nearest."""
    subjects = [name.removeprefix("final_") for name in values if name.startswith("final_")]
    for kind in ("peak_time", "peak", "final", "total", "min"):
        subject = typed.removeprefix(f"{kind}_")
        if subject != typed:
            return f"The model has no state or observable {quoted(subject)}. {suggestion(subject, subjects)}"
    return None


def _meant(typed: str, values: Collection[str], series: Collection[str]) -> list[str]:
    """Names that may be meant, the likeliest first. Not all of them need exist."""
    names: list[str] = []
    for terms, outputs in _TERMS.items():
        if _plain(typed) in terms.split():
            names += outputs

    parameters = [name.removeprefix("critical_") for name in values if name.startswith("critical_")]
    pairs = _subjects_and_words(typed, [*series, *parameters])
    for subject, others in _SUBJECTS.items():
        pairs += [(subject, word) for _, word in _subjects_and_words(typed, others)]
    pairs.append(("I", _plain(typed)))
    for subject, word in pairs:
        names.append(f"{word}_{subject}" if word else subject)
        for kind, words in _WORDS.items():
            if word in words.split():
                names.append(f"{kind}_{subject}")
    return names


def _subjects_and_words(typed: str, subjects: Collection[str]) -> list[tuple[str, str]]:
    """Each subject that the name has in it, with the rest of the name."""
    pairs = []
    for subject in sorted(subjects, key=len, reverse=True):
        for found in re.finditer(re.escape(subject), typed, re.IGNORECASE):
            pairs.append((subject, _plain(typed[: found.start()] + typed[found.end() :])))
    return pairs


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()
