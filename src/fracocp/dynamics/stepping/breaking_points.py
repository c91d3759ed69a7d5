"""Breaking points: the times to which delays carry a jump or a kink. Each passage through an integral smooths it."""

import math
from collections.abc import Mapping

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import Events, forcing_events
from fracocp.dynamics.expressions import Expression, lags_in, reached
from fracocp.dynamics.rules import merged

from .integral_form import IntegralForm

_SMOOTH = 2
"""A breaking point is followed until the rates have this many derivatives there. Step-size control finds the rest."""
_MOST_PASSAGES, _MOST_UNSMOOTHED = 8, 40
_MOST_POINTS = 2000
_APART = 1e-14


def new_times(times: FloatArray, known: FloatArray, horizon: float) -> FloatArray:
    """Those within the horizon that differ, by more than rounding, from each other and from the sorted `known` ones."""
    times = np.unique(times[(times > _APART * horizon) & (times < horizon * (1 - _APART))])
    times = times[np.diff(times, prepend=-np.inf) > _APART * times]
    return times[known.searchsorted(times * (1 + _APART)) == known.searchsorted(times * (1 - _APART))]


class BreakingPoints:
    """For a form that has lags."""

    def __init__(self, form: IntegralForm, definitions: Mapping[str, Expression], horizon: float) -> None:
        model, self.delays = form.model, np.unique(form.delays[form.delays > 0])
        lagged = [Expression(lag.arguments[0], entry) for lag, entry in form.lags.items()]
        names = reached([name for one in lagged for name in one.names], definitions)
        self.reads_inputs = any(name in model.variables and name not in model.positions for name in names)
        self.passes_jumps = self.reads_inputs or form.jumps
        """Whether a jump of an input comes back as a jump. Otherwise a lag reads it only after an integral."""
        order, nested = float(form.orders.min()), bool(lags_in(lagged, definitions))
        self.passages, self.rough = 1, 1
        """How often a jump is carried on, and how often it stays rough enough to count as one."""
        if nested or not model.positions.keys().isdisjoint(names):
            self.passages = _MOST_UNSMOOTHED if form.jumps else min(math.ceil(_SMOOTH / order), _MOST_PASSAGES)
            self.rough = self.passages if form.jumps or nested else 1 + (order < 1)
        before = [*lagged, *model.history.values()]
        events = [forcing_events(model, model.definitions, before, min(d, horizon), d).marks for d in self.delays]
        earlier = np.append(model.earlier.jumps, 0.0) - model.clock if model.earlier else np.zeros(0)
        self.from_history = np.concatenate([*events, np.add.outer(earlier, self.delays).ravel()])

    def carried(self, origins: FloatArray, known: Events, horizon: float, sense: int, passages: int) -> Events:
        """The `known` events, and those to which the delays carry the `origins`: forwards if `sense` is 1."""
        marks, jumps = known.marks, known.jumps
        for passage in range(passages):
            times = np.add.outer(origins, sense * self.delays).ravel()
            origins = new_times(times, np.zeros(0), horizon)
            fresh = new_times(origins, marks, horizon)
            if not len(origins) or (passage and len(marks) + len(fresh) > len(known.marks) + _MOST_POINTS):
                break
            marks = merged(marks, fresh)
            if passage < self.rough:
                jumps = merged(jumps, marks[marks.searchsorted(origins * (1 - 2 * _APART)).clip(max=len(marks) - 1)])
        return Events(marks, jumps)

    def after(self, events: Events, horizon: float) -> Events:
        """With what follows from t = 0, from the history and from the `events` themselves."""
        fresh = new_times(self.from_history, events.marks, horizon)
        found = Events(merged(events.marks, fresh), merged(events.jumps, fresh))
        found = self.carried(np.append(0.0, fresh), found, horizon, 1, self.passages + (self.passages > 1))
        found = self.carried(events.jumps, found, horizon, 1, max(self.passages - (not self.passes_jumps), 1))
        if not self.reads_inputs:
            return found
        return Events(self.carried(events.marks, found, horizon, 1, 1).marks, found.jumps)
