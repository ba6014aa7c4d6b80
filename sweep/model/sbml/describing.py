"""What `sweep models file.xml` prints. The file's text is shown as it is, but for what could drive a terminal."""

import shutil
import textwrap
from collections.abc import Mapping

from sweep.base.names import counted, printable
from sweep.model.model import Model

from .expressions import Expression, Number
from .infection import offer
from .infection_flows import states_with_rate_rules
from .python_expressions import plain_text
from .python_text import spare_measures
from .system import Definition, Reaction, System

_WIDTHS = (60, 120)  # columns: the least and the most that are used of the terminal's
_WIDEST_NAME = 32  # a longer one has a line to itself
_LONGEST_DOC = 400  # characters of the file's notes, which may be a whole paper
_LONGEST_FORMULA = 600  # characters; `sweep import` gives all


def description(model: Model, system: System) -> str:
    heading = _wrapped(model.name)
    doc = system.doc if len(system.doc) <= _LONGEST_DOC else f"{system.doc[:_LONGEST_DOC]} ..."
    for line in doc.splitlines():
        heading += _wrapped(line)
    counts = [
        counted(len(system.variables), "state"),
        counted(len(system.constants), "parameter"),
        counted(len(system.reactions), "reaction"),
        counted(len(system.events), "event"),
    ]
    heading += _wrapped(f"{', '.join(counts)}. Unit of time: {model.time_unit}.")

    rate_rules = {f"{name}'": _formula(system.variables[name].rate) for name in states_with_rate_rules(system)}
    reactions = {name: _reaction(reaction, system.definitions[name]) for name, reaction in system.reactions.items()}
    notes = [line for note in system.notes for line in _wrapped(note, "  - ", "    ")]
    paragraphs = [
        heading,
        _table("States, at the start", _states(model, system)),
        _table("Reactions, with their rates", reactions),
        _table("Rate rules", rate_rules),
        _table("Rules", _rules(system)),
        _table("Events", _events(system)),
        *_parameters(model, system),
        ["How the file was read", *notes] if notes else [],
        ["R0 and the equilibria need to know what infection is.", *_offer(system)],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _offer(system: System) -> list[str]:
    """What is to be pasted is not wrapped."""
    sentence, *section = offer(system).splitlines()
    return _wrapped(sentence) + section


def _states(model: Model, system: System) -> dict[str, str]:
    rows = {}
    for name, variable in system.variables.items():
        value = f"{float(model.states[name].value):.6g}"
        rows[name] = f"{value:<11} {_about(name, variable.unit, variable.doc)}"
    return rows


def _parameters(model: Model, system: System) -> list[list[str]]:
    numbers = {}
    formulas = {}
    for name, constant in system.constants.items():
        value = f"{float(model.parameters[name].value):<11.6g}"
        about = _about(name, constant.unit, constant.doc)
        if isinstance(constant.start, Number):
            numbers[name] = f"{value} {about}"
        else:
            formulas[name] = f"{value} = {_formula(constant.start)}  {about}"
    return [_table("Parameters", numbers), _table("Parameters that follow others, unless they are set", formulas)]


def _about(name: str, unit: str, doc: str) -> str:
    """Many files give the id again as the name."""
    pieces = [f"[{unit}]"] if unit else []
    if doc != name:
        pieces.append(doc)
    return " ".join(pieces)


def _rules(system: System) -> dict[str, str]:
    measures = spare_measures(system)
    rows = {}
    for name, definition in system.definitions.items():
        if name not in system.reactions and name not in measures:
            rows[name] = f"= {_formula(definition.formula)}"
    return rows


def _reaction(reaction: Reaction, rate: Definition) -> str:
    arrow = f"{' + '.join(reaction.reactants)} -> {' + '.join(reaction.products)}".strip()
    return f"{arrow}:  {_formula(rate.formula)}"


def _events(system: System) -> dict[str, str]:
    rows = {}
    for name, event in system.events.items():
        assignments = ", ".join(f"{target} = {_formula(value)}" for target, value in event.assignments.items())
        at_start = ", at the start too" if event.at_start else ""
        rows[name] = f"when {_formula(event.trigger)}{at_start}:  {assignments or 'nothing'}"
    return rows


def _formula(expression: Expression) -> str:
    text = plain_text(expression)
    return text if len(text) <= _LONGEST_FORMULA else f"{text[:_LONGEST_FORMULA]} ..."


def _table(title: str, rows: Mapping[str, str]) -> list[str]:
    """Two columns, of which the second is wrapped. There are no lines if there are no rows."""
    if not rows:
        return []
    width = max((len(name) for name in rows if len(name) <= _WIDEST_NAME), default=0)
    margin = " " * (width + 4)
    lines = [title]
    for name, text in rows.items():
        if len(name) > width:
            lines += [f"  {name}", *_wrapped(text, margin, margin + "  ")]
        else:
            lines += _wrapped(text, f"  {name:<{width}}  ", margin + "  ")
    return lines


def _wrapped(text: str, first: str = "", others: str = "") -> list[str]:
    least, most = _WIDTHS
    width = min(max(shutil.get_terminal_size((most, 0)).columns, least), most)
    shown = printable(" ".join(text.splitlines()))
    return textwrap.wrap(shown, width, initial_indent=first, subsequent_indent=others, break_on_hyphens=False)
