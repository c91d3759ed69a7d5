"""The tables that ask for many runs: [ensemble], [analysis], [uncertainty] and [study]."""

from typing import Any

from pydantic import Field

from fracocp.policies.uncertainty import DISTRIBUTIONS

from .fields import Number, Range, Table, Whole, Word, choice


class Ensemble(Table):
    """How a model with noise is sampled."""

    paths: Whole = 1000
    seed: Whole = 0


class Analysis(Table):
    """Further parts of `fracocp analyse`."""

    bifurcation: dict[str, Range] = Field(default={})
    """A diagram over each of these parameters."""
    map: dict[str, Range] = Field(default={})
    """A stability map over these two parameters."""
    lyapunov: str | None = None
    """A Lyapunov function to check on samples. S_star is S at the stable equilibrium."""
    region: dict[str, Range] = Field(default={})
    """The range of each state from which samples are drawn."""
    starts: Whole = 12
    """How many random starts are simulated as evidence on global stability."""


class Distribution(Table):
    distribution: Word = choice(DISTRIBUTIONS, "uniform")
    lower: Number | None = None
    upper: Number | None = None
    mean: Number | None = None
    sd: Number | None = None
    mode: Number | None = None


class Uncertainty(Table):
    """What is not known: for global sensitivity, probabilistic cost-effectiveness and robust design."""

    parameters: dict[str, Distribution] = Field(default={})
    """By parameter, or for order."""
    fit: bool = False
    """Use the uncertainty of the fitted parameters."""
    samples: Whole = 128
    seed: Whole = 0


class Sample(Table):
    parameters: dict[str, Any]
    """By dotted key, a distribution."""
    count: Whole
    method: Word = choice(("latin-hypercube", "sobol"), "latin-hypercube")
    seed: Whole = 0


class Study(Table):
    """Many runs: every variant, with every sample, at every point of the grid."""

    grid: dict[str, Any] = Field(default={})
    """By dotted key, a list of values."""
    variants: dict[str, dict[str, Any]] = Field(default={})
    """By name, a table of dotted keys and values."""
    sample: Sample | None = None
    time_limit: Number = 3600.0
    """Seconds for one run."""
