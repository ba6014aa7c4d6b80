"""Answers the slips on a command line for which the parser's own message would give no help."""

import re
from collections.abc import Sequence
from pathlib import Path

import typer

from sweep.base import mixups
from sweep.base.errors import InputError
from sweep.base.names import nearest, quoted

_PAIR = re.compile(r"[^\W\d][\w.]*=.*")  # such as beta=0.8
_NUMBER = re.compile(r"-?[\d.]+([eE][-+]?\d+)?")
# What others call an option, by ours.
_OTHER_NAMES = {"--workers": ("--cores", "--threads", "--jobs", "--ncores", "-j"), "--overwrite": ("--force", "-f")}


def check(app: typer.Typer, words: Sequence[str]) -> None:
    """Raises `InputError` for a known slip in the words after `sweep`. It passes every line that could be run."""
    if not words or words[0].startswith("-") or {"-h", "--help", "--"} & set(words):
        return
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]  # it is a group
    name, *rest = words
    if name not in commands:
        kind = mixups.what_it_is(Path(name))
        if kind is not None:
            raise InputError(f"{quoted(name)} is not a command. It {kind}")
        return

    takes_value = {}
    for parameter in commands[name].params:
        for flag in [*parameter.opts, *parameter.secondary_opts]:
            if flag.startswith("-"):
                takes_value[flag] = not parameter.is_flag
    arguments = _arguments(name, rest, takes_value)
    for extra in arguments[1:]:
        _refuse_extra(extra, takes_value)

    reads_cube = any(parameter.name == "cube" for parameter in commands[name].params)
    if reads_cube and arguments and Path(arguments[0]).suffix in (".toml", ".py"):
        raise InputError(f"sweep {name} needs a cube, but {arguments[0]} {mixups.what_it_is(Path(arguments[0]))}")


def _arguments(command: str, words: list[str], takes_value: dict[str, bool]) -> list[str]:
    """The words that are neither options nor their values. Empty if an option is unknown, which the parser reports."""
    arguments = []
    unread = words[::-1]
    while unread:
        word = unread.pop()
        flag, equals, value = word.partition("=")
        if not word.startswith("-"):
            arguments.append(word)
        elif flag not in takes_value:
            following = unread[-1] if unread else ""
            _refuse_option(command, flag, value or following, takes_value)
            return []
        elif takes_value[flag] and not equals and unread:
            unread.pop()
    return arguments


def _refuse_option(command: str, flag: str, value: str, known: dict[str, bool]) -> None:
    opening = f"sweep {command} has no option {quoted(flag)}."
    for ours, others in _OTHER_NAMES.items():
        if flag in others and ours in known:
            raise InputError(f"{opening} Did you mean {ours}?")
    is_setting = flag.startswith("--") and _NUMBER.fullmatch(value) and nearest(flag, known) in (None, "--set")
    if is_setting and "--set" in known:
        raise InputError(f"{opening} To set a value, write --set {quoted(f'{flag[2:]}={value}')}.")


def _refuse_extra(word: str, known: dict[str, bool]) -> None:
    opening = f"{quoted(word)} is one argument too many."
    if word.startswith("="):
        raise InputError(f"{opening} Write KEY=VALUE without spaces.")
    for flag in ("--set", "--at"):
        if _PAIR.fullmatch(word) and flag in known:
            raise InputError(f"{opening} Put {flag} before each KEY=VALUE.")
    if word.endswith((".py", ".toml")) and "--set" in known:
        raise InputError(f'{opening} Give one file. An experiment names its own model, as in model = "flu.py".')
    if word.endswith((".nc", ".png", ".svg", ".pdf", ".html", ".csv")) and "-o" in known:
        raise InputError(f"{opening} Put -o before the file to write.")
    if "--show" in known:
        raise InputError(f"{opening} Put --show before each output.")
