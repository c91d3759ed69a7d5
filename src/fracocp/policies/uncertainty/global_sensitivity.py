"""Which uncertain inputs move an outcome: partial rank correlations and Sobol indices."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.analysis import constant_controls
from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import with_values
from fracocp.dynamics.reproduction import ReproductionNumber
from fracocp.dynamics.validation import InputError, checks_arguments, whole
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import Outcome, Policy, Trial, require_trusted

from .distributions import Uncertainty, check_uncertainty, values_at
from .propagation import propagate


@dataclass(frozen=True)
class Indices:
    """One input's effect on one outcome. The errors are half-widths of 95% intervals."""

    prcc: float
    prcc_error: float
    first_order: float
    first_order_error: float
    total: float
    total_error: float


@dataclass(frozen=True)
class Sensitivity:
    """`indices[outcome][parameter]`, from `runs` runs. Samples that touch one of the `failed` runs are left out."""

    indices: Mapping[str, Mapping[str, Indices]]
    runs: int
    failed: int


def partial_rank_correlations(inputs: FloatArray, output: FloatArray) -> FloatArray:
    from scipy import stats

    ranks = stats.rankdata(np.column_stack([inputs, output]), axis=0)
    ranks, found = ranks - ranks.mean(axis=0), []
    for k in range(inputs.shape[1]):
        others, pair = np.delete(ranks[:, :-1], k, axis=1), ranks[:, [k, -1]]
        own, rest = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
        size = np.linalg.norm(own) * np.linalg.norm(rest)
        found.append(own @ rest / size if size > 1e-9 * (own @ own) else 0.0)
    return np.array(found)


def _indices(shares: FloatArray, values: FloatArray, random: np.random.Generator) -> list[Indices]:
    """`values` has the blocks A, B, and A with each column from B. The estimators are Saltelli's (2010)."""
    count, usable = shares.shape[2], np.isfinite(values).all(axis=0)
    values = values[:, usable]
    if usable.sum() < count + 8 or np.ptp(values) <= 1e-4 * np.abs(values).max():
        return [Indices(*[math.nan] * 6)] * count

    def sobol(columns: Any) -> FloatArray:
        a, b, *mixed = values[:, columns] - values[:2, columns].mean()
        variance = np.var([a, b]) or np.inf
        return np.array([[np.mean(b * (one - a)), np.mean((one - a) ** 2) / 2] for one in mixed]) / variance

    size = values.shape[1]
    found = sobol(slice(None))
    spread = np.std([sobol(random.integers(size, size=size)) for _ in range(200)], axis=0) * 1.96
    prcc = partial_rank_correlations(shares[:2, usable].reshape(-1, count), values[:2].ravel())
    room = 1.96 * (1 - prcc**2).clip(0) / math.sqrt(2 * size - count - 2)
    return [
        Indices(*map(float, (prcc[k], room[k], found[k, 0], spread[k, 0], found[k, 1], spread[k, 1])))
        for k in range(count)
    ]


def global_sensitivity_of(
    trial: Trial, uncertainty: Uncertainty, samples: int, seed: int, executor: Executor | None
) -> Sensitivity:
    """For a settled trial."""
    from scipy.stats import qmc

    model, names = trial.problem.model, list(uncertainty.parameters)
    check_uncertainty(Uncertainty(uncertainty.parameters), model)
    power = math.ceil(math.log2(whole("uncertainty.samples", samples, 16, 65_536)))
    a, b = np.split(qmc.Sobol(2 * len(names), seed=seed).random_base2(power).clip(1e-9, 1 - 1e-9), 2, axis=1)
    shares = np.array([a, b, *(np.where(np.arange(len(names)) == k, b, a) for k in range(len(names)))])
    rows, outputs = values_at(uncertainty, shares.reshape(-1, len(names))), {}
    constant = all(isinstance(law, int | float) for law in trial.by_group.values())
    controls = constant_controls(model, trial.by_group if constant else {})
    number = ReproductionNumber(model.compiled, controls)
    if number.r0 is not None:
        rhs = number.rhs
        if all(name in rhs.columns and name not in model.compiled.over for name in names):
            values = [[row.get(k, v) for k, v in zip(rhs.parameters, rhs.values, strict=True)] for row in rows]
            outputs["r0"] = number.at(np.array(values))
        else:
            numbers = [ReproductionNumber(with_values(model, row).compiled, controls).r0 for row in rows]
            outputs["r0"] = np.array(numbers, dtype=float)
    scored = trial.problem.compiled.has_objective
    if trial.outcomes or scored:
        found = propagate([trial], rows, executor)[:, 0].T
        outputs |= dict(zip(trial.measures, found[1:], strict=False)) | ({"objective": found[0]} if scored else {})
    if not outputs:
        raise InputError(
            "uncertainty", "has nothing to explain. Add [outcomes], an objective, or model.infected for R0."
        )
    random = np.random.default_rng(seed)
    indices = {
        name: dict(zip(names, _indices(shares, one.reshape(shares.shape[:2]), random), strict=True))
        for name, one in outputs.items()
    }
    return Sensitivity(indices, len(rows), int((~np.isfinite(list(outputs.values()))).any(axis=0).sum()))


@checks_arguments
def sensitivity(
    problem: Problem,
    policy: Policy,
    outcomes: Mapping[str, Outcome],
    uncertainty: Uncertainty,
    *,
    samples: int = 128,
    seed: int = 0,
    executor: Executor | None = None,
) -> Sensitivity:
    """The global sensitivity of each outcome, the objective and R0. It takes `samples` × (inputs + 2) simulations.

    An optimal policy is planned once, for the model as given.
    """
    trial = Trial(problem, policy, outcomes)
    found = require_trusted(trial.without_noise(SolverOptions())).trajectory if trial.optimises else None
    return global_sensitivity_of(trial.settled(found), uncertainty, samples, seed, executor)
