"""The units that a file states, as text such as "1/day". They only describe: SBML converts no number by them."""

import math

import libsbml

from .document import Element

UNKNOWN_TIME = "time unit"

_DAY = 86_400.0  # seconds
_TIMES = (
    ("minute", 60.0),
    ("hour", 3_600.0),
    ("day", _DAY),
    ("week", 7 * _DAY),
    ("year", 365 * _DAY),
    ("year", 365.25 * _DAY),
)
_PREFIXES = (("", 1.0), ("kilo", 1e3), ("milli", 1e-3), ("micro", 1e-6), ("nano", 1e-9), ("pico", 1e-12))
_SAME = 1e-5  # relative; files round the factor of a unit such as 1/day to six digits


class Units:
    def __init__(self, model: Element) -> None:
        self._model = model
        self._definitions = {definition.getId(): definition for definition in model.getListOfUnitDefinitions()}

    def text(self, reference: str) -> str:
        """The unit with this id, or nothing if the file does not state it."""
        if reference not in self._definitions:
            is_base_unit = libsbml.UnitKind_forName(reference) != libsbml.UNIT_KIND_INVALID
            return reference.replace("dimensionless", "1") if is_base_unit else ""
        above: list[str] = []
        below: list[str] = []
        for unit in self._definitions[reference].getListOfUnits():
            name = _name_of(unit)
            exponent = unit.getExponentAsDouble()
            if name == "1" or exponent == 0:
                continue
            if abs(exponent) != 1:
                name += f"^{abs(exponent):g}"
            (above if exponent > 0 else below).append(name)
        return "/".join([" ".join(above) or "1", *below])

    def of_time(self) -> str:
        return self.text(self._default("time", self._model.getTimeUnits()))

    def of_size(self, compartment: Element) -> str:
        model = self._model
        by_dimensions = {
            1.0: self._default("length", model.getLengthUnits()),
            2.0: self._default("area", model.getAreaUnits()),
            3.0: self._default("volume", model.getVolumeUnits()),
        }
        return self.text(compartment.getUnits() or by_dimensions.get(compartment.getSpatialDimensionsAsDouble(), ""))

    def of_amount(self, species: Element) -> str:
        return self.text(species.getSubstanceUnits() or self._default("substance", self._model.getSubstanceUnits()))

    def of_reactions(self) -> str:
        return per(self.text(self._default("substance", self._model.getExtentUnits())), self.of_time())

    def _default(self, in_level_2: str, in_level_3: str) -> str:
        """Level 2 has fixed ids for the model's units, and Level 3 has attributes that name them."""
        return in_level_2 if self._model.getLevel() == 2 else in_level_3


def per(above: str, below: str) -> str:
    """The quotient of two units, or nothing if either is not known."""
    if not above or not below:
        return ""
    if below == "1":
        return above
    return f"{above}/({below})" if "/" in below or " " in below else f"{above}/{below}"


def _name_of(unit: Element) -> str:
    """Without its exponent."""
    kind = libsbml.UnitKind_toString(unit.getKind())
    factor = unit.getMultiplier() * float(f"1e{unit.getScale()}")
    if kind == "dimensionless":
        return f"{factor:g}"
    known = [(prefix + kind, size) for prefix, size in _PREFIXES]
    if kind == "second":
        known += _TIMES
    for name, size in known:
        if math.isclose(factor, size, rel_tol=_SAME):
            return name
    return f"({factor:g} {kind})"
