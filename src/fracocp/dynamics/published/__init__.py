"""The published models. Adding one takes a file here and a line in `MODELS`."""

from typing import Any

from fracocp.dynamics.models import Model
from fracocp.dynamics.published import seair, seirvqd, sir, sirs, sirv_game
from fracocp.dynamics.validation import InputError, one_of, suggestion

MODELS = {
    "seair": seair.MODEL,
    "seair-conserving": seair.CONSERVING,
    "sirs": sirs.MODEL,
    "sirs-conserving": sirs.CONSERVING,
    "sir": sir.MODEL,
    "sirv-game": sirv_game.MODEL,
    "seirvqd": seirvqd.MODEL,
}


def builtin(name: str, **changes: Any) -> Model:
    """A published model, at order 1 unless `changes` (as for `Model.replace`) say otherwise."""
    base = MODELS[one_of("model.name", name, MODELS, "a built-in model")]
    model = base.replace(**changes)
    used = {name for expression in model.compiled.expressions for name in expression.names}
    for added in model.parameters:  # a misspelt rate must not leave the default in force
        if added not in used and added not in base.compiled.names:
            advice = suggestion(added, base.parameters)
            raise InputError(f"model.parameters.{added}", f"is not in the model. {advice} To add one, use replace.")
    return model
