"""Loads a model from a file. The built-in models are files like any other.

The file is run as a module of its own, which Python does not keep. So each load sees the file and its neighbours as
they are then, and a pickled model carries its functions along, for workers that do not have the file.
"""

import ast
import contextlib
import copy
import importlib
import inspect
import os
import re
import sys
import types
import uuid
from collections.abc import Iterator
from pathlib import Path

from sweep.base import limits, mixups, shipped
from sweep.base.errors import InputError, place
from sweep.base.files import decode, locate, read_bytes
from sweep.base.names import choose, listing, matches, quoted

from .formulas import computed
from .model import Model, deferred_tracing
from .optional_jax import on_host_if_imported
from .sbml.building import model_of
from .sbml.reading import read_with_text
from .source import function_text
from .user_errors import check_is_python, users_code

_FILE_REFERENCE = re.compile(r"(?P<file>.*\.py)(?::(?P<variable>\w+))?", re.IGNORECASE)
_USUAL_VARIABLE = "model"


def load_model(name_or_path: str | os.PathLike[str]) -> Model:
    """Load and check a built-in model by name, `"file.py"`, `"file.py:name"` or the SBML in `"file.xml"`.

    A Python file is run as code. An SBML file is only read.
    """
    model = find_model(os.fspath(name_or_path), Path())
    _ = model.equations
    return model


def find_model(reference: str, folder: Path) -> Model:
    """As `load_model`, relative to `folder`, but leaving the checks that need JAX until it is first used."""
    if reference.strip().lower().endswith(mixups.SBML_ENDINGS):
        return _sbml_model(locate(reference, folder))
    path, variable = _file_and_variable(reference, folder)
    with place(str(path)):
        source = decode(read_bytes(path, limits.TEXT_FILE_BYTES))
    module, neighbours = _run_file(path, source)
    model = _model_in(module, path, variable)

    if not model.name:
        model.name = path.stem
        if variable not in (None, _USUAL_VARIABLE):
            model.name += f":{variable}"
    if not model.doc:
        model.doc = inspect.cleandoc(module.__doc__ or "")
    for neighbour in sorted(neighbours):
        source += f"\n# ---- {neighbour.name} ----\n{decode(neighbour.read_bytes())}"
    model._source = source
    return model


def _sbml_model(path: Path) -> Model:
    system, text = read_with_text(path)
    with place(f"{path}:"), deferred_tracing():
        model = model_of(system)
    model._source = text
    return model


def as_it_is_now(model: Model) -> Model:
    """A copy of the model for one run, with the equations that its functions give at this moment.

    A global or an array that they read may have changed since they were last traced.
    """
    was_traced = "equations" in vars(model)
    if was_traced:
        from .equations import Equations  # JAX has been imported already

        if Equations(model).fingerprint != model.equations.fingerprint:
            del model.equations
    source_of(model)  # which the model keeps, in case its file is edited later
    pinned = copy.copy(model)  # without the equations
    if was_traced:
        pinned.equations = model.equations
    return pinned


def source_of(model: Model) -> str:
    """The model's file, or as much of its functions' text as Python still has."""
    if model._source is None:
        functions: list[object] = [model.field, model.new_infections, model.initial, model.disease_free]
        functions += [observable.function for observable in model.observables.values()]
        functions += [parameter.formula for parameter in computed(model.parameters).values()]
        for event in model.events.values():
            functions += [event.when, event.sets]
        texts = []
        for function in functions:
            if not callable(function):
                continue
            text = function_text(function)
            if text and text not in texts:  # several lambdas on one line have the same text
                texts.append(text)
        model._source = "\n".join(texts)
    return model._source


def _file_and_variable(reference: str, folder: Path) -> tuple[Path, str | None]:
    match = _FILE_REFERENCE.fullmatch(reference.strip())
    if match:
        return locate(match["file"], folder), match["variable"]
    built_in = shipped.models()
    if not matches(reference, built_in):
        kind = mixups.what_it_is(Path(reference))
        if kind is not None:
            raise InputError(f"{quoted(reference)} is not a built-in model or a .py file. It {kind}")
        for ending in (".py", *mixups.SBML_ENDINGS):
            if os.path.isfile(locate(reference + ending, folder)):
                raise InputError(f'{quoted(reference)} is not a built-in model. Did you mean "{reference}{ending}"?')
    name = choose(reference, built_in, "a built-in model or a .py file")
    return built_in[name], None


def _run_file(path: Path, source: str) -> tuple[types.ModuleType, list[Path]]:
    """The module that the file makes, and the files beside it that it imported."""
    if re.search(r"\bjax\b", source):
        importlib.import_module("jax")  # first, so that arrays made while the file loads are 64-bit
    module = types.ModuleType(f"sweep_model_{uuid.uuid4().hex}")
    module.__file__ = str(path.resolve())
    with (
        _importing_beside(module) as neighbours,
        deferred_tracing(),
        on_host_if_imported(),
        users_code(lambda: f"{path}:"),
    ):
        tree = ast.parse(source, module.__file__)
        check_is_python(tree, module.__file__, source)
        code = compile(tree, module.__file__, "exec", dont_inherit=True)
        exec(code, vars(module))
    return module, neighbours


def _model_in(module: types.ModuleType, path: Path, variable: str | None) -> Model:
    """The model that was asked for, or else the one called `model`, or else the only one."""
    models = {name: value for name, value in vars(module).items() if isinstance(value, Model)}
    if not models:
        raise InputError(f"{path} defines no model. Add: model = sweep.Model(field, initial=..., parameters=...).")
    if variable is not None:
        return models[choose(variable, models, f"a model in {path}")]
    if _USUAL_VARIABLE in models:
        return models[_USUAL_VARIABLE]
    first = next(iter(models))
    if len(models) > 1:
        raise InputError(f'{path} defines the models {listing(models)}. Choose one: "{path.name}:{first}".')
    return models[first]


@contextlib.contextmanager
def _importing_beside(module: types.ModuleType) -> Iterator[list[Path]]:
    """Lets the file import its neighbours. When the block ends, the list holds those that it did.

    They are forgotten afterwards, so that the next load sees edits and pickling carries their code along.
    """
    folder = Path(str(module.__file__)).parent
    imported_before = set(sys.modules)
    wrote_no_bytecode = sys.dont_write_bytecode
    neighbours: list[Path] = []

    sys.modules[module.__name__] = module
    sys.path.append(str(folder))
    sys.dont_write_bytecode = True  # it would hide an edit that is made within the same second
    importlib.invalidate_caches()
    try:
        yield neighbours
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        sys.path.remove(str(folder))
        del sys.modules[module.__name__]
        for name in set(sys.modules) - imported_before:
            file = _file_in(folder, name)
            if file is not None:
                neighbours.append(file)
                del sys.modules[name]


def _file_in(folder: Path, module_name: str) -> Path | None:
    """The Python file of an imported module, if it was found through `folder`: there, or in a package there."""
    file = Path(getattr(sys.modules[module_name], "__file__", None) or "/")
    top_name = module_name.partition(".")[0]
    if file.suffix != ".py" or top_name == "sweep":  # a model may lie beside a checkout of this package
        return None
    if file == folder / f"{top_name}.py" or file.is_relative_to(folder / top_name):
        return file
    return None
