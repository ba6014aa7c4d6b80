"""An analysis as text for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

Lines = Iterator[str]
_LARGEST_MATRIX = 12
_REGIMES = {
    "disease_free": "the infection dies out",
    "endemic": "the infection persists at a stable level",
    "bistable": "bistable: the outcome depends on where the system starts",
    "oscillating": "the infection persists, circling an unstable equilibrium",
    "search_failed": "the search for endemic equilibria failed, so the list below may be incomplete",
}


def _number(value: float | None, digits: int = 6) -> str:
    return "none" if value is None else f"{value:.{digits}g}"


def _wrapped(head: str, items: Sequence[str]) -> Lines:
    text = ", ".join(item.replace(" ", "\0") for item in items)
    for line in textwrap.wrap(
        text, 100, initial_indent=f"  {head}: ", subsequent_indent="      ", break_on_hyphens=False
    ):
        yield line.replace("\0", " ")


def _named(values: Mapping[str, float | None]) -> list[str]:
    return [f"{name} = {_number(value)}" for name, value in values.items()]


def _table(rows: Sequence[Sequence[str]]) -> Lines:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *cells in rows:
        yield "    " + "  ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _next_generation(found: Mapping[str, Any]) -> Lines:
    yield "Next-generation matrix"
    labels = found["infected"]
    for key, title in (("F", "F, new infections"), ("V", "V, transitions"), ("next_generation_matrix", "F V^-1")):
        if len(labels) > _LARGEST_MATRIX:
            yield f"  {title}: {len(labels)} rows, which --json shows"
            continue
        yield f"  {title}"
        yield from _table(
            [["", *labels], *([label, *map(_number, row)] for label, row in zip(labels, found[key], strict=True))]
        )
    yield "  Conditions of van den Driessche and Watmough"
    for key, entry in found["conditions"].items():
        yield (
            f"    {key} {'holds' if entry['holds'] else 'FAILS'}: {entry['statement']}"
            + f" ({entry['basis']})" * entry["holds"]
        )


def _parameters(found: Mapping[str, Any]) -> Lines:
    yield "Parameters, ranked by the normalized index of R0"
    rows = [
        [
            name,
            _number(found["parameters"][name]),
            "none" if index is None else f"{round(index, 12) + 0:+.6g}",
            _number(found["critical"][name]),
        ]
        for name, index in found["R0_index"].items()
    ]
    yield from _table([["", "value", "index", "R0 = 1 at"], *rows])


def _equilibrium(title: str, found: Mapping[str, Any]) -> Lines:
    yield f"{title}: {'locally stable' if found['stable'] else 'unstable'}"
    yield from _wrapped("state", _named(found["state"]))
    values = [
        _number(z["real"]) + (f" +/- {_number(z['imag'])}i" if z["imag"] else "")
        for z in found["eigenvalues"]
        if z["imag"] >= 0
    ]
    yield from _wrapped("eigenvalues" + " (conserved sums left out)" * bool(found["conserved_sums"]), values)
    if (test := found["routh_hurwitz"]) is not None:
        yield from _wrapped("characteristic polynomial", [_number(c, 4) for c in test["coefficients"]])
        verdict = "all positive" if test["satisfied"] else "not all positive"
        yield from _wrapped(f"Routh-Hurwitz determinants, {verdict}", [_number(d, 4) for d in test["determinants"]])
    discs = found["gershgorin"]
    verdict = "all in the left half-plane" if discs["proves_stability"] else "inconclusive"
    listed = [
        f"{name} {_number(disc['centre'], 3)} +/- {_number(disc['row_radius'], 3)}"
        for name, disc in discs["discs"].items()
    ]
    yield from _wrapped(f"Gershgorin discs by row, {verdict}", listed)


def _bifurcation(found: Mapping[str, Any] | None) -> Lines:
    if found is None or found["critical"] is None:
        yield "Bifurcation: R0 does not reach 1" + (f" along {found['parameter']}" if found else "")
        return
    name = found["parameter"]
    if found["direction"] == "none":
        yield f"Bifurcation at {name} = {_number(found['critical'])}: no endemic branch starts there"
        return
    yield f"Bifurcation at {name} = {_number(found['critical'])}: {found['direction']}"
    yield f"  a = {_number(found['a'])}, b = {_number(found['b'])}"
    yield from _wrapped(f"slopes of the endemic branch against {name}", _named(found["slopes"]))
    if found["fold_R0"] is not None and found["fold_R0"] < 1:
        yield f"  endemic states exist down to R0 = {_number(found['fold_R0'])}, at {name} = {_number(found['fold'])}"


def _evidence(found: Mapping[str, Any]) -> Lines:
    yield "From sampled states: evidence, not proof"
    leaking, bounded = found["positivity"]["can_go_negative"], found["boundedness"]
    yield "  Positivity: " + (
        f"FAILS, since {', '.join(leaking)} can fall while at zero" if leaking else "no state falls while it is at zero"
    )
    yield "  Boundedness: " + (
        "the total is conserved"
        if bounded["total_is_conserved"]
        else "a large total does not grow"
        if bounded["holds"]
        else "not shown, as a large total can grow"
    )
    function, runs = found["global_stability"]["lyapunov"], found["global_stability"]["runs"]
    yield "  Global stability of the disease-free state"
    yield from _wrapped("  Lyapunov function's weights", _named(function["weights"]))
    if function["decreases"]:
        yield f"    It decreases at all {function['samples']} sampled states."
    elif function["decreases_below_disease_free_levels"]:
        yield "    It decreases only where the susceptible states are at most at their disease-free levels."
    else:
        yield (
            "    It does not decrease everywhere"
            + ", as expected with R0 above 1." * (found["R0"] > 1)
            + "." * (found["R0"] <= 1)
        )
    yield (
        f"    Of {runs['starts']} runs to time {runs['until']:.3g}, {runs['disease_free']} end disease-free, "
        f"{runs['endemic']} at an endemic equilibrium and {runs['neither']} at neither."
    )


def as_text(found: Mapping[str, Any]) -> str:
    count = len(found["endemic"])
    endemic: list[Iterable[str]] = [
        _equilibrium("Endemic equilibrium" + f" {k} of {count}" * (count > 1), each)
        for k, each in enumerate(found["endemic"], 1)
    ]
    sections = [
        [f"{found['model'] or 'Model'}: R0 = {_number(found['R0'], 10)}; {_REGIMES[found['regime']]}"],
        _parameters(found),
        _next_generation(found),
        _equilibrium("Disease-free equilibrium", found["disease_free"]),
        *(endemic or [["Endemic equilibrium: none" + " found" * (found["regime"] == "search_failed")]]),
        _bifurcation(found["bifurcation"]),
        _evidence(found),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections)
