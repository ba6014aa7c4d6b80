"""model: a built-in model's name, a file, or from Python a `Model`."""

from sweep.base.errors import InputError, place
from sweep.base.names import quoted
from sweep.experiment.draft import Draft
from sweep.experiment.section import REQUIRED, Section, as_written
from sweep.model.loading import as_it_is_now, find_model
from sweep.model.model import Model
from sweep.model.targets import Targets


def _resolve(written: object, draft: Draft) -> str:
    """What the record calls the model. That is only for people: a cube knows its model by source and equations."""
    if isinstance(written, dict):
        raise InputError('[model] is no section. Write one line at the top of the file: model = "sir", or "file.py".')
    if not isinstance(written, Model | str):
        raise InputError(f'model is {quoted(written)}. Give a built-in name such as "sveirs", or "file.py".')
    with place("model"):
        if isinstance(written, Model):
            model = as_it_is_now(written)
            name = model.name
        else:
            model = as_it_is_now(find_model(written, draft.folder))
            name = written
    if model._system is not None:
        draft.notes += model._system.notes
    draft.targets = Targets(model, {})
    return name


SECTION = Section(
    name="model",
    schema=object,
    default=REQUIRED,
    resolve=_resolve,
    record=as_written,
    is_single_value=True,
)
