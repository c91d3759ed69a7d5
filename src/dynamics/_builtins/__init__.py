"""The published models. Adding one takes a file here and a line in `MODELS`."""

from typing import Any

from .._errors import one_of
from .._model import Model
from . import seair, sirs

MODELS = {"seair": seair.MODEL, "sirs": sirs.MODEL}


def builtin(name: str, **changes: Any) -> Model:
    """A published model, at order 1 unless `changes` (as for `Model.replace`) say otherwise."""
    return MODELS[one_of("model.name", name, MODELS, "a built-in model")].replace(**changes)
