"""Which runs a study has."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.validation import InputError, one_of, positive, whole
from fracocp.policies.uncertainty import quantiles
from fracocp.scenarios import schema
from fracocp.scenarios.files import CompiledScenario, distribution_from, study_run
from fracocp.scenarios.schema import validated

MAX_RUNS = 10_000_000


def flat(table: Mapping[str, Any], whole_if: Any = lambda value: False) -> dict[str, Any]:
    """Dotted keys, whether they were written in quotes or not."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value and not whole_if(value)
        found |= {f"{key}.{inner}": one for inner, one in flat(value, whole_if).items()} if nested else {key: value}
    return found


def _sampled(table: schema.Sample) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    keys = flat(table.parameters, lambda value: not any(isinstance(one, dict) for one in value.values()))
    count = whole("study.sample.count", table.count, 1, MAX_RUNS)
    seed = whole("study.sample.seed", table.seed, 0, 2**63 - 1)
    if not 1 <= len(keys) <= 1000 or count * len(keys) > 10 * MAX_RUNS:
        raise InputError(
            "study.sample.parameters", 'needs from 1 to 1,000 ranges, as in "model.order" = { lower = 0.7, upper = 1 }.'
        )
    if one_of("study.sample.method", table.method, ("latin-hypercube", "sobol"), "a method") == "sobol":
        shares = qmc.Sobol(len(keys), seed=seed).random_base2(math.ceil(math.log2(count)))[:count]
    else:
        shares = qmc.LatinHypercube(len(keys), seed=seed).random(count)
    found = {}
    for (key, given), column in zip(keys.items(), shares.T.clip(1e-12, 1 - 1e-12), strict=True):
        try:
            distribution = distribution_from(validated(schema.Distribution, given))
        except InputError as error:
            raise InputError(f'study.sample.parameters."{key}"', f"is not a distribution: {error}") from None
        found[key] = quantiles(distribution, f'study.sample.parameters."{key}"', column)
    return found


class Design:
    """Every variant, with every sample, at every point of the grid; the grid's last key changes fastest."""

    def __init__(self, table: schema.Study) -> None:
        self.grid = flat(table.grid)
        self.variants = {name: flat(one) for name, one in table.variants.items()}
        self.time_limit = positive("study.time_limit", table.time_limit)
        for key, values in self.grid.items():
            if not isinstance(values, list) or not values:
                raise InputError(f'study.grid."{key}"', f"is {values!r}. Give a list of values, as in [0.8, 0.9].")
        self.samples = table.sample.count if table.sample else 1
        self.size = max(len(self.variants), 1) * self.samples * math.prod(map(len, self.grid.values()))
        if self.size > MAX_RUNS:
            raise InputError(
                "study", f"has {self.size:,} runs, above the limit of {MAX_RUNS:,}. Thin the grid, or sample it."
            )
        self.sampled = _sampled(table.sample) if table.sample else {}
        if not (self.grid or self.variants or self.sampled):
            raise InputError("study", "varies nothing. Add [study.grid], [study.variants.NAME] or [study.sample].")
        for key in [
            *self.grid.keys() & self.sampled.keys(),
            *(key for one in self.variants.values() for key in one.keys() & {*self.grid, *self.sampled}),
        ]:
            raise InputError("study", f'sets "{key}" in two ways. Keep one.')

    def __iter__(self) -> Iterator[tuple[str | None, dict[str, Any]]]:
        """Each run's variant and settings."""
        for variant in self.variants or [None]:
            own = {} if variant is None else self.variants[variant]
            for row in range(self.samples):
                drawn = {key: float(column[row]) for key, column in self.sampled.items()}
                for values in itertools.product(*self.grid.values()):
                    yield variant, own | drawn | dict(zip(self.grid, values, strict=True))

    def check(self, scenario: CompiledScenario) -> None:
        """Refuse a key or a value that is bad input at both ends of the rest. A bad combination is a failed run."""
        axes = [[{key: value} for value in values] for key, values in self.grid.items()]
        axes += [[{key: float(np.median(column))}] for key, column in self.sampled.items()]
        axes = ([list(self.variants.values())] if self.variants else []) + axes
        for k, axis in enumerate(axes):
            for choice in axis if len(axis) <= 30 else axis[:15] + axis[-15:]:
                for end in (0, -1):
                    settings = {
                        key: value
                        for j, other in enumerate(axes)
                        for key, value in (choice if j == k else other[end]).items()
                    }
                    try:
                        study_run(scenario, settings)
                        break
                    except InputError as error:
                        if end and (len(axes) == 1 or self._blames(scenario, choice)):
                            shown = ", ".join(f"{key} = {value!r}" for key, value in choice.items())
                            raise InputError("study", f"with {shown[:200]}: {error}") from None

    @staticmethod
    def _blames(scenario: CompiledScenario, choice: Mapping[str, Any]) -> bool:
        try:
            study_run(scenario, choice)
        except InputError:
            return True
        return False
