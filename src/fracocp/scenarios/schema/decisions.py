"""The scenario file's tables for analysis, decisions, data and studies."""

import datetime as dt
from typing import Annotated, Any

from pydantic import Field, PlainValidator, Tag
from pydantic_core import PydanticCustomError

from fracocp.ocp.fitting.driver import INTERVALS
from fracocp.ocp.fitting.likelihood import LOSSES
from fracocp.policies.uncertainty.distributions import KINDS
from fracocp.scenarios.reading.times import CALENDARS, DATE_ORDERS

from .fields import BY_SHAPE, Formula, Number, Range, Table, Whole, Word, choice


def _moment(value: Any) -> dt.date | float:
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return value
    try:
        return dt.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise PydanticCustomError("date", "") from None


Moment = Annotated[dt.date | float, PlainValidator(_moment, json_schema_input_type=dt.date | float)]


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
    distribution: Word = choice(KINDS, "uniform")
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


class Economics(Table):
    """Cost-effectiveness of the policies."""

    cost: Formula
    """An expression of outcomes and parameters."""
    effect: Formula
    """Likewise; more is better."""
    discount: Number = 0.0
    """The yearly rate, as in 0.03."""
    effect_discount: Number | None = None
    year: Number = 1.0
    """The length of a year in the model's unit of time."""
    willingness_to_pay: Number | None = None
    comparator: str | None = None
    """By default the cheapest policy."""
    subsets: bool = False
    """Add a policy for every subset of the controls, each optimised."""


class TradeOff(Table):
    """The least integral of harm for each budget on the integral of cost."""

    cost: str
    harm: str
    points: Whole = 20
    budgets: list[Number] | None = None


class Elimination(Table):
    """Constant controls that bring R0 below 1."""

    cost: str | None = None
    """An expression of the controls; by default the sum of their squares."""
    margin: Number = 0.05
    """The cheapest gains bring R0 down to 1 - margin."""
    threshold: Number | None = None
    """Report when the infected fall below this."""


class Game(Table):
    """Voluntary uptake of one control, by imitation."""

    control: str
    gain: str
    """The perceived cost of staying unvaccinated less that of vaccination."""
    imitation: Number = 1.0
    selection: Number = 1.0
    initial_uptake: Number = 0.01
    max_subsidy: Number | None = None
    outlay: str = "subsidy*uptake"
    """The running cost of the subsidy."""


class Replanning(Table):
    """Receding-horizon control."""

    every: Number
    window: Number | None = None
    """How far ahead each plan looks; by default to the horizon."""
    plant: dict[str, Number] = Field(default={})
    """The parameters, or the order, in which the real system differs."""
    noise: dict[str, Formula] = Field(default={})
    """Noise that only the real system has."""
    seed: Whole = 0


class Robust(Table):
    """One schedule for all that [uncertainty] allows."""

    samples: Whole = 30
    tail: Number = 1.0
    """The worst share of samples whose mean is minimised; 1 is the plain mean."""
    fresh: Whole = 200
    tolerance: Number = 1e-4


class Memory(Table):
    regret: bool = False
    """Add the policy that is optimal at order 1, and report what it loses."""


class Observe(Table):
    """One of prevalence, count and cumulative, as an expression."""

    prevalence: str | None = None
    count: str | None = None
    """Integrated over each reporting period."""
    cumulative: str | None = None
    """Integrated from t = 0 to the end of each period."""
    reporting: Formula = 1.0
    weight: Number = 1.0


class Data(Table):
    """A surveillance file."""

    file: str | None = None
    """Relative to the scenario."""
    table: str | None = None
    """In place of a file: its text."""
    start: Moment | None = None
    """The date of t = 0."""
    end: Moment | None = None
    """Periods that start after this are left out."""
    unit: Word | None = choice(("day", "week", "month", "year"), None)
    where: dict[str, Formula] = Field(default={})
    observe: dict[str, Annotated[Annotated[str, Tag("<value>")] | Annotated[Observe, Tag("<table>")], BY_SHAPE]]
    """By column, what it measures."""
    time: Annotated[Any, Field(json_schema_extra={"type": ["string", "array"]})] = None
    """The column of times, or those of year and week or month."""
    calendar: Word | None = choice(CALENDARS, None)
    dates: Word | None = choice(DATE_ORDERS, None)
    dated_at: Word | None = choice(("start", "end"), None)
    repeats: Word | None = choice(["sum"], None)
    decimal: str | None = None
    missing: list[str] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Fit(Table):
    """What is fitted to the data."""

    parameters: dict[str, Range]
    """Parameters, initial values by the state's name, and order."""
    loss: Word = choice(LOSSES, "squares")
    starts: Whole = 4
    seed: Whole = 0
    intervals: Word = choice(INTERVALS, "profile")
    holdout: Number = 0.2
    """The last share of the data on which a fitted order is tested against order 1."""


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
