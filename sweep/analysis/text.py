"""An analysis as text for a terminal. Each section is a function that yields its lines."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sweep.base.names import listing

from .results import (
    Bifurcation,
    Boundedness,
    Eigenvalue,
    Equilibrium,
    Gershgorin,
    Lyapunov,
    Matrix,
    Number,
    Positivity,
    RouthHurwitz,
    WholeAnalysis,
)

Lines = Iterator[str]

_LINE_WIDTH = 100
_LARGEST_MATRIX = 12  # rows
_INDEX_DECIMALS = 12  # an index that is zero but for round-off is shown as zero
_UNBREAKABLE_SPACE = "\0"  # stands in for a space while lines are wrapped
_REGIMES = {
    "disease_free": "the infection dies out",
    "endemic": "the infection persists at a stable level",
    "bistable": "bistable: the outcome depends on where the system starts",
    "oscillating": "the infection persists, circling an unstable equilibrium",
    "search_failed": "the search for endemic equilibria failed, so the list below may be incomplete",
}


def as_text(analysis: WholeAnalysis) -> str:
    sections = [
        _headline(analysis),
        _parameters(analysis),
        _next_generation(analysis),
        _equilibrium("Disease-free equilibrium", analysis["disease_free"]),
        *_endemic_sections(analysis),
        _bifurcation(analysis["bifurcation"]),
        _evidence(analysis),
    ]
    paragraphs = ["\n".join(lines) for lines in sections]
    return "\n\n".join(paragraphs)


def _headline(analysis: WholeAnalysis) -> Lines:
    name = analysis["model"] or "Model"
    number = _number(analysis["R0"], digits=10)
    outcome = _REGIMES[analysis["regime"]]
    if analysis["regime"] == "disease_free" and (analysis["R0"] or 0) > 1:
        outcome += " in the long run, after an outbreak"
    yield f"{name}: R0 = {number}; {outcome}"
    if "ignored_events" in analysis:
        note = f"All of this, the long runs too, ignores the model's events: {listing(analysis['ignored_events'])}."
        yield from textwrap.wrap(note, _LINE_WIDTH)


def _parameters(analysis: WholeAnalysis) -> Lines:
    yield "Parameters, ranked by the normalized index of R0"
    rows = [["", "value", "index", "R0 = 1 at"]]
    for name, index in analysis["R0_index"].items():
        value = analysis["parameters"][name]
        assert not isinstance(value, list), "only scalar parameters have an index"
        critical = _number(analysis["critical"][name]) if name in analysis["critical"] else "(formula)"
        rows.append([name, _number(value), _index(index), critical])
    yield from _table(rows)


def _next_generation(analysis: WholeAnalysis) -> Lines:
    yield "Next-generation matrix"
    labels = analysis["infected"]
    yield from _matrix("F, new infections", analysis["F"], labels)
    yield from _matrix("V, transitions", analysis["V"], labels)
    yield from _matrix("F V^-1", analysis["next_generation_matrix"], labels)

    yield "  Conditions of van den Driessche and Watmough"
    for name, condition in analysis["conditions"].items():
        if condition["holds"]:
            yield f"    {name} holds: {condition['statement']} ({condition['basis']})"
        else:
            yield f"    {name} FAILS: {condition['statement']}"


def _matrix(title: str, matrix: Matrix, labels: list[str]) -> Lines:
    if len(labels) > _LARGEST_MATRIX:
        yield f"  {title}: {len(labels)} rows, which --json shows"
        return
    yield f"  {title}"
    rows = [["", *labels]]
    for label, entries in zip(labels, matrix, strict=True):
        rows.append([label, *map(_number, entries)])
    yield from _table(rows)


def _endemic_sections(analysis: WholeAnalysis) -> Iterator[Iterable[str]]:
    equilibria = analysis["endemic"]
    if len(equilibria) == 1:
        yield _equilibrium("Endemic equilibrium", equilibria[0])
    elif equilibria:
        for k, equilibrium in enumerate(equilibria, start=1):
            yield _equilibrium(f"Endemic equilibrium {k} of {len(equilibria)}", equilibrium)
    elif analysis["regime"] == "search_failed":
        yield ["Endemic equilibrium: none found"]
    else:
        yield ["Endemic equilibrium: none"]


def _equilibrium(title: str, equilibrium: Equilibrium) -> Lines:
    verdict = "locally stable" if equilibrium["stable"] else "unstable"
    yield f"{title}: {verdict}"
    yield from _wrapped("state", _named(equilibrium["state"]))

    heading = "eigenvalues"
    if equilibrium["conserved_sums"]:
        heading += " (conserved sums left out)"
    yield from _wrapped(heading, _eigenvalues(equilibrium["eigenvalues"]))

    if equilibrium["routh_hurwitz"] is not None:
        yield from _routh_hurwitz(equilibrium["routh_hurwitz"])
    yield from _gershgorin(equilibrium["gershgorin"])


def _eigenvalues(eigenvalues: list[Eigenvalue]) -> list[str]:
    """A text for each real eigenvalue, and one for each complex pair."""
    texts = []
    for eigenvalue in eigenvalues:
        real_part = _number(eigenvalue["real"])
        if eigenvalue["imag"] == 0:
            texts.append(real_part)
        elif eigenvalue["imag"] > 0:
            texts.append(f"{real_part} +/- {_number(eigenvalue['imag'])}i")
    return texts


def _routh_hurwitz(test: RouthHurwitz) -> Lines:
    coefficients = [_number(coefficient, digits=4) for coefficient in test["coefficients"]]
    yield from _wrapped("characteristic polynomial", coefficients)

    verdict = "all positive" if test["satisfied"] else "not all positive"
    determinants = [_number(determinant, digits=4) for determinant in test["determinants"]]
    yield from _wrapped(f"Routh-Hurwitz determinants, {verdict}", determinants)


def _gershgorin(test: Gershgorin) -> Lines:
    discs = []
    for label, disc in test["discs"].items():
        centre = _number(disc["centre"], digits=3)
        radius = _number(disc["row_radius"], digits=3)
        discs.append(f"{label} {centre} +/- {radius}")
    verdict = "all in the left half-plane" if test["proves_stability"] else "inconclusive"
    yield from _wrapped(f"Gershgorin discs by row, {verdict}", discs)


def _bifurcation(bifurcation: Bifurcation | None) -> Lines:
    if bifurcation is None:
        yield "Bifurcation: R0 does not reach 1"
        return
    name = bifurcation["parameter"]
    if bifurcation["critical"] is None:
        yield f"Bifurcation: R0 does not reach 1 along {name}"
        return
    heading = f"Bifurcation at {name} = {_number(bifurcation['critical'])}"
    if bifurcation["direction"] == "none":
        yield f"{heading}: no endemic branch starts there"
        return

    yield f"{heading}: {bifurcation['direction']}"
    yield f"  a = {_number(bifurcation['a'])}, b = {_number(bifurcation['b'])}"
    yield from _wrapped(f"slopes of the endemic branch against {name}", _named(bifurcation["slopes"]))
    lowest = bifurcation["fold_R0"]
    if lowest is not None and lowest < 1:
        where = "" if name == "R0" else f", at {name} = {_number(bifurcation['fold'])}"
        yield f"  endemic states exist down to R0 = {_number(lowest)}{where}"


def _evidence(analysis: WholeAnalysis) -> Lines:
    yield "From sampled states: evidence, not proof"
    yield f"  Positivity: {_positivity(analysis['positivity'])}"
    yield f"  Boundedness: {_boundedness(analysis['boundedness'])}"

    yield "  Global stability of the disease-free state"
    lyapunov = analysis["global_stability"]["lyapunov"]
    yield from _wrapped("  Lyapunov function's weights", _named(lyapunov["weights"]))
    yield f"    {_lyapunov(lyapunov, analysis['R0'])}"

    runs = analysis["global_stability"]["runs"]
    yield (
        f"    Of {runs['starts']} runs to time {runs['until']:.3g}, {runs['disease_free']} end disease-free, "
        f"{runs['endemic']} at an endemic equilibrium and {runs['neither']} at neither."
    )


def _positivity(positivity: Positivity) -> str:
    if positivity["holds"]:
        return "no state falls while it is at zero"
    leaking = ", ".join(positivity["can_go_negative"])
    return f"FAILS, since {leaking} can fall while at zero"


def _boundedness(boundedness: Boundedness) -> str:
    if boundedness["total_is_conserved"]:
        return "the total is conserved"
    if boundedness["holds"]:
        return "a large total does not grow"
    return "not shown, as a large total can grow"


def _lyapunov(lyapunov: Lyapunov, reproduction_number: float) -> str:
    if lyapunov["decreases"]:
        return f"It decreases at all {lyapunov['samples']} sampled states."
    if lyapunov["decreases_below_disease_free_levels"]:
        return "It decreases only where the susceptible states are at most at their disease-free levels."
    if reproduction_number > 1:
        return "It does not decrease everywhere, as expected with R0 above 1."
    return "It does not decrease everywhere."


def _number(value: Number, digits: int = 6) -> str:
    if value is None:
        return "none"
    return f"{value:.{digits}g}"


def _index(index: Number) -> str:
    """With its sign. The format's "z" shows a negative zero as +0."""
    if index is None:
        return "none"
    return f"{round(index, _INDEX_DECIMALS):+z.6g}"


def _named(values: Mapping[str, Number]) -> list[str]:
    return [f"{name} = {_number(value)}" for name, value in values.items()]


def _wrapped(heading: str, items: Sequence[str]) -> Lines:
    """The heading and then the items, in lines that break only between two items."""
    unbreakable = [item.replace(" ", _UNBREAKABLE_SPACE) for item in items]
    lines = textwrap.wrap(
        ", ".join(unbreakable),
        _LINE_WIDTH,
        initial_indent=f"  {heading}: ",
        subsequent_indent="      ",
        break_on_hyphens=False,
    )
    for line in lines:
        yield line.replace(_UNBREAKABLE_SPACE, " ")


def _table(rows: Sequence[Sequence[str]]) -> Lines:
    """The first column is set to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *entries in rows:
        cells = [label.ljust(widths[0])]
        for entry, width in zip(entries, widths[1:], strict=True):
            cells.append(entry.rjust(width))
        yield "    " + "  ".join(cells)
