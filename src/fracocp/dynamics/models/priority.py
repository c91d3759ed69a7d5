"""Priority lists: a supply goes to one tier of groups after another, each up to its uptake."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.strata import band, tidy_label
from fracocp.dynamics.validation import InputError

from .schedule import Schedule, steps

REST = "rest"


@dataclass(frozen=True, kw_only=True)
class Priority:
    """A law for a control that is split over strata and counts doses in a unit of time.

    `order` lists the tiers, first to last. A tier is a label, an age band that spans several, labels of several strata
    as in "old,hill", a list of those, or "rest". Each gets all the `supply` that the tiers before it do not take, until
    its doses reach `uptake` times its `population`. Within a tier, groups share by what they still need. `supply` may
    depend on time but not on the states. A group's doses also end when a compartment that they draw on is empty.
    """

    order: Sequence[str | Sequence[str]]
    supply: float | str
    population: Any
    uptake: Any = 1.0


@dataclass(frozen=True, kw_only=True)
class LatePriority(Priority):
    """A list that takes over from each group's `past` doses, which count towards its uptake."""

    past: Mapping[str, Schedule]


def _groups_of(model: CompiledModel, control: str, item: str, entry: str) -> list[str]:
    """A band that is no label stands for the labels within it."""
    choices = []
    for label in map(tidy_label, str(item).split(",")):
        own = [labels for labels in map(model.strata.labels_of, model.over[control]) if all(map(band, labels))]
        if (span := band(label)) and own and not any(label in labels for labels in model.strata.labels.values()):
            bands = {one: ends for one in own[0] if (ends := band(one)) and ends[0] <= span[1] and span[0] <= ends[1]}
            if cut := [one for one, ends in bands.items() if ends[0] < span[0] or ends[1] > span[1]]:
                raise InputError(entry, f'has "{label}", which cuts through the band "{cut[0]}". Use whole bands.')
            choices.append(list(bands) or [label])
        else:
            choices.append([label])
    picks = (model.strata.selected(entry, model.over[control], labels)[0] for labels in itertools.product(*choices))
    return [model.members[control][k] for pick in picks for k in pick]


def tiers_of(model: CompiledModel, control: str, order: Any, entry: str) -> dict[str, int]:
    """Each listed group's tier, from 0. A group that several tiers cover is in the first."""
    if control not in model.over:
        raise InputError(
            entry, f'is a priority list, but "{control}" is over no stratum. Give it one, as in over = "age".'
        )
    if isinstance(order, str) or not isinstance(order, Sequence) or not order:
        raise InputError(entry, 'needs a list of tiers, as in ["75+", "60-74", "rest"].')
    found: dict[str, int] = {}
    for k, tier in enumerate(order):
        count = len(found)
        for item in tier if isinstance(tier, list | tuple) else [tier]:
            rest = is_rest(item) and not any(item in labels for labels in model.strata.labels.values())
            for group in model.members[control] if rest else _groups_of(model, control, item, entry):
                found.setdefault(group, k)
        if len(found) == count and not is_rest(tier):
            raise InputError(entry, f"has {tier!r}, whose groups all come earlier. Remove it, or move it forward.")
    return found


def is_rest(tier: object) -> bool:
    return isinstance(tier, str) and tier.strip().lower() in (REST, f"the {REST}")


def _shares(supply: float, tiers: FloatArray, needs: FloatArray, room: FloatArray) -> FloatArray:
    """Each group's rate. What one has no `room` for goes to the others in its tier, and then to the next tier."""
    rates = np.zeros(len(needs))
    for tier in np.unique(tiers[needs > 0]):
        waiting = (tiers == tier) & (needs > 0)
        while waiting.any() and (left := supply - rates.sum()) > 1e-12 * supply:
            offered = left * needs * waiting / needs[waiting].sum()
            full = waiting & (offered >= room)
            rates[full if full.any() else waiting] = room[full] if full.any() else offered[waiting]
            waiting &= ~full & full.any()
    return rates


class Rollout:
    """A priority list for some groups of one control, worked out as schedules."""

    def __init__(self, model: CompiledModel, law: Priority, groups: Sequence[str], entry: str) -> None:
        control, self.groups = split_key(groups[0])[0], list(groups)
        tiers = tiers_of(model, control, law.order, entry)
        picks = [model.members[control].index(group) for group in groups]
        people, uptake = (
            model.values(model.over_groups(control, getattr(law, key), f"{entry}.{key}"))[picks]
            for key in ("population", "uptake")
        )
        if model.resolve(law.population, entry).over != model.over[control]:
            over = model.strata.described(model.over[control])
            raise InputError(f"{entry}.population", f"must have a number for each group of {over}. Give a table.")
        if people.min() < 0 or not 0 <= uptake.min() <= uptake.max() <= 1:
            raise InputError(entry, "needs a population of 0 or more, and an uptake from 0 to 1. Write 90% as 0.9.")
        self.tiers = np.array([tiers.get(group, np.inf) for group in groups])
        self.limits, self.past = people * uptake, [law.past[k] for k in groups] if isinstance(law, LatePriority) else []
        self.targets = np.where(np.isfinite(self.tiers), self.limits, 0.0)
        controls = [model.controls[group] for group in groups]
        self.upper, self.hold = np.array([one.upper for one in controls]), controls[0].hold
        if any(one.levels or one.lower > 0 or one.hold != self.hold for one in controls):
            raise InputError(
                entry, "is a priority list, so the groups need one hold, no levels, and 0 as a lower bound."
            )
        self.supply = model.parse(law.supply, f"{entry}.supply")
        if used := [name for name in model.varying(self.supply) if name in model.controls or name in model.positions]:
            raise InputError(self.supply.entry, f'depends on "{used[0]}". Use only time and parameters here.')

    def schedules(self, times: FloatArray, supplies: FloatArray, closings: Mapping[str, float]) -> dict[str, Schedule]:
        """From the supply between the `times`. `closings` has the times after which groups can take no more."""
        needs, ends = self.targets.copy(), np.array([closings.get(group, np.inf) for group in self.groups])
        points, rows = [0.0], []
        for end, supply in zip(times[1:].tolist(), supplies.clip(0).tolist(), strict=True):
            while (now := points[-1]) < end:
                needs[(ends <= now) | (needs < 1e-12 * self.targets)] = 0.0
                rates, stop = _shares(supply, self.tiers, needs, self.upper), end
                if self.past and now < self.past[0].times[-1] * (1 - 1e-12):
                    rates = np.array([done((now + end) / 2) for done in self.past])
                elif self.hold:  # a group that closes within the period gets that share of its doses
                    room = np.where(ends < end, rates * (np.minimum(ends, end) - now) / (end - now), self.upper)
                    rates = _shares(supply, self.tiers, needs, np.minimum(room, needs / (end - now)))
                elif (served := rates > 0).any():
                    stop = min(end, now + (needs[served] / rates[served]).min(), ends[served].min())
                    stop = end if stop > end - 1e-12 * times[-1] else max(stop, now + 1e-13 * times[-1])
                needs = np.maximum(needs - rates * (stop - now), 0.0)
                points.append(stop)
                rows.append(rates)
        return dict(zip(self.groups, steps(np.array(points), np.array(rows)), strict=True))
