"""Each figure, by model and by its number in the paper: its experiment, and `sweep.plot`'s options for each panel."""

from typing import Any

Panels = list[dict[str, Any]]


def _each(shown: str, **options: Any) -> Panels:
    return [{"show": name, **options} for name in shown.split()]


def _sitrs(first: int, beta: float) -> dict[str, tuple[str, Panels]]:
    courses = _each("N I T R", at={"beta": beta, "scenario": "ten cases"})
    portraits = [{"kind": "phase", "x": x, "y": y, "at": {"beta": beta}} for x, y in ("IT", "TR")]
    return {f"sitrs_{first + k:02d}": ("sitrs_courses", [panel]) for k, panel in enumerate(courses + portraits)}


_H1N1_PLANES = ("Su Eu", "Su Iu", "Su Ev", "Eu Iu", "Eu Iv", "Iu Iv", "Su Iv")

FIGURES: dict[str, tuple[str, Panels]] = {
    "seirs_2": ("seirs_baseline", [{"show": ["S", "E", "I", "R"]}]),
    **{
        f"seirs_{first + k}": (f"seirs_{varied}", _each(state))
        for first, varied in ((3, "transmission"), (5, "masks"), (7, "vaccination"))
        for k, state in enumerate("IR")
    },
    "h1n1_2": ("h1n1_stability", _each("regime dfe_growth_rate")),
    "h1n1_3": ("h1n1_stability", _each("endemic_growth_rate") + _each("endemic_period", log=True)),
    "h1n1_4": ("h1n1_disease_free", _each("Su") + _each("Eu Iu Ev Iv", at={"time": slice(0, 60)})),
    "h1n1_5": ("h1n1_endemic", _each("Su Eu Iu Ev Iv")),
    "h1n1_6": ("h1n1_endemic", [{"kind": "phase", "show": plane.split()} for plane in _H1N1_PLANES]),
    **_sitrs(2, 0.01),
    **_sitrs(8, 0.1),
    "sveqaijr_6.1": ("sveqaijr_vaccination", _each("I")),
    "sveqaijr_6.2": ("sveqaijr_efficacy", _each("I")),
    "sveqaijr_6.3": ("sveqaijr_mask_efficacy", _each("I")),
    "sveqaijr_6.4": ("sveqaijr_mask_use", _each("I A")),
    "sveqaijr_6.5": ("sveqaijr_quarantine", [{"show": ["E", "Q", "A", "I"], "at": {"c": 0.07}}, *_each("I")]),
    "sveqaijr_table_5.1": ("sveqaijr_indices", _each("R0_index")),
    "sveqaijr_regimes": ("sveqaijr_regimes", _each("regime")),
    "sveqaijr_bifurcation": ("sveqaijr_bifurcation", _each("endemic_I")),
    "seir_2": ("seir_simulations", _each("S E I R", at={"beta": 0.0011})),
    "seir_3": ("seir_simulations", _each("S E I R", at={"beta": 0.006})),
}
