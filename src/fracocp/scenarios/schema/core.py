"""The tables that state a problem, and the file as a whole."""

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from fracocp.dynamics.kernels import KERNELS
from fracocp.dynamics.published import MODELS
from fracocp.dynamics.simulation import RULE_NAMES
from fracocp.ocp.search import METHODS
from fracocp.scenarios.versions import SCENARIO_FORMAT

from .data import Amount, Data, Fit, Moment, Parameter, Values
from .decisions import Economics, Elimination, Game, Memory, Replanning, Robust, TradeOff
from .fields import BY_SHAPE, Formula, Number, Range, Table, Today, When, Whole, Word, choice
from .sampling import Analysis, Ensemble, Study, Uncertainty


class Control(Table):
    """What values a control may take."""

    lower: Amount | None = None
    upper: Amount | None = None
    """A bound is a number, an expression of parameters, or a table."""
    hold: Number | None = None
    """The control is constant over periods of this length."""
    levels: list[Number] | None = None
    """The only values allowed."""
    over: str | list[str] | None = None
    """There is one control for each group of these strata."""


class Flow(Table):
    """People who move between two states. Either end may be left out. Give one of rate and amount."""

    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: Formula | None = None
    """For each head in the state that they come from."""
    amount: Formula | None = None
    """The whole flow."""
    order: Formula | None = None
    """The order in (0, 1] of this flow alone: a number, or an expression of parameters."""


class Model(Table):
    """Flows and equations, or a built-in or SBML model whose entries these override."""

    name: Word | None = choice(MODELS, None)
    """A built-in model."""
    file: str | None = None
    """An SBML model, relative to the scenario."""
    order: Annotated[Annotated[Number, Tag("<value>")] | Annotated[dict[str, Number], Tag("<table>")], BY_SHAPE] = 1.0
    """The derivative's order in (0, 1]: one number, or one a state."""
    kernel: Word = choice(KERNELS, "caputo")
    """The kind of fractional derivative."""
    infected: list[str] | None = None
    """The states that carry the infection."""
    time_scale: Number = 1.0
    """Multiplies each right-hand side by time_scale^(1 - order), which restores the rates' units."""
    strata: dict[str, list[Formula]] = Field({})
    """Each stratum's labels. Every state is split over all strata."""
    over: dict[str, str | list[str]] = Field({})
    """The strata of a state that is split over fewer."""
    parameters: dict[str, Parameter] = Field({})
    controls: dict[str, Control] = Field({})
    definitions: dict[str, Formula] = Field({})
    """Named expressions, in any order."""
    flows: dict[str, Flow] = Field({})
    """In expressions, a flow's name stands for the whole flow."""
    equations: dict[str, Formula] = Field({})
    """Each state's derivative, to which its flows are added."""
    initial: dict[str, Amount] = Field({})
    """Each state's value at t = 0: a number, an expression of parameters, or a table."""
    history: dict[str, Amount] = Field({})
    """What a lag reads before t = 0, for a state or a control: a number, an expression of t, or a table."""
    noise: dict[
        str, Annotated[Annotated[Formula, Tag("<value>")] | Annotated[dict[str, Formula], Tag("<table>")], BY_SHAPE]
    ] = Field({})
    """What multiplies a state's own white noise, or a table of that for each source that states share."""
    new_infections: dict[str, Formula] = Field({})
    """For R0: each infected state's new infections, if not the positive nonlinear terms."""
    labels: dict[str, str] = Field({})
    """The words by which figures and reports call a state, a control or any other name."""
    units: dict[str, str] = Field({})


class Horizons(Table):
    lower: When
    upper: When


class Time(Table):
    """The span of time."""

    start: Moment | None = None
    """The date of t = 0. With it, time is in days and any time may be given as a date."""
    horizon: Annotated[Annotated[When, Tag("<value>")] | Annotated[Horizons, Tag("<table>")], BY_SHAPE]
    """The end of the span, or { lower, upper } if it is free."""
    report: list[When] | None = None
    """The times at which results are listed. By default an even grid."""
    today: Today = 0
    """Policies start at this time, or with "data" where the data end. Until then the controls follow [past]."""


class Objective(Table):
    """What is minimised: the sum of these."""

    running: Formula = 0
    """Integrated over the horizon, as an ordinary integral."""
    final: Formula = 0
    """Taken at the horizon."""
    max: Formula | None = None
    """Its largest value over the horizon."""


class Constraint(Table):
    """One of path, integral and final, each as "expression <= expression" or with >= or ==."""

    name: str | None = None
    path: str | None = None
    """Holds at every instant."""
    integral: str | None = None
    """One side is constant, and the other is integrated over the horizon."""
    final: str | None = None
    """Holds at the horizon."""


class Rule(Table):
    """Steps, with times and values; a trigger, with watch, on, off and value; or a priority list."""

    times: list[When] | None = None
    """When each value begins."""
    values: list[Number] | None = None
    watch: str | None = None
    on: Formula | None = None
    off: Formula | None = None
    value: Formula | None = None
    otherwise: Formula | None = None
    priority: list[Any] | None = None
    """The tiers, first to last. Each is a label, an age band that spans several, a list of those, or "rest"."""
    supply: Formula | None = None
    """The doses in a unit of time that the list shares out. By default the parameter supply."""
    population: Amount | None = None
    """The size of each group. By default the parameter N."""
    uptake: Amount | None = None
    """The share of each group that takes a dose. By default 1."""
    best: bool | None = None
    """Find the best order of the tiers, and what it loses against the free optimum."""


def _shape_of_law(value: Any) -> str:
    keys = {str(key).lower() for key in value} if isinstance(value, dict) else set()
    if isinstance(value, list | Values) or keys & {"over", "file", "between", "period"} or keys == {"values"}:
        return "<values>"
    return "<table>" if isinstance(value, dict | Table) else "<value>"


Law = Annotated[
    Annotated[Formula, Tag("<value>")] | Annotated[Rule, Tag("<table>")] | Annotated[Values, Tag("<values>")],
    Discriminator(_shape_of_law),
]


class Outcome(Table):
    """One of integral, max, final and total, as an expression. Over strata, it has a number for each group."""

    integral: str | None = None
    max: str | None = None
    final: str | None = None
    total: str | None = None
    """The integral of the model's own order. For a flow, it counts the people who passed."""
    label: str | None = None
    unit: str | None = None


class Figures(Table):
    """Further figures, for one run or across a study's. Each entry is a list of states, controls or expressions."""

    curves: list[str] = Field([])
    """Against time, without noise."""
    logarithmic: bool = False
    """The curves have a logarithmic axis."""
    phase: list[list[str]] = Field([])
    """Pairs, the second drawn against the first. With noise, along sample paths."""
    paths: list[str] = Field([])
    """With noise: a few sample paths of these states or controls."""
    histograms: list[str] = Field([])
    """With noise: the distribution of these states or controls."""
    at: When | None = None
    """The histograms are for the report time nearest this. By default the last."""


class Solver(Table):
    """How the problem is solved."""

    method: Word = choice(METHODS, "auto")
    tolerance: Number = 1e-6
    """The relative error allowed in the objective and the states."""
    rule: Word = choice(RULE_NAMES, "gauss")
    """The product-integration rule."""
    steps: Whole | None = None
    """This many even steps, and no refinement."""
    seconds: Number | None = None
    """A time limit for each solve, after which the best schedule so far is given."""
    starts: Whole = 1
    """Above 1, further random starts look for other local optima."""
    seed: Whole = 0
    """The seed of those starts."""
    relaxation: Number | None = None
    """For the sweep: the textbook iteration, which moves this share of the way to the new controls."""
    pyomo_solver: str | None = None
    """For Pyomo: a solver that it can find, in place of the bundled IPOPT."""
    compare: bool = False
    """Run all the methods, and compare them."""
    unrestricted: bool = True
    """Also solve without hold and levels, to show what those cost."""


class ScenarioFile(Table):
    """A fracocp scenario."""

    format: Whole = SCENARIO_FORMAT
    """The version of this file format."""
    title: str | None = None
    """The heading of the report."""
    model: Model
    time: Time
    objective: Objective | None = None
    constraints: list[Constraint] = Field([])
    policies: dict[str, dict[str, Law]] = Field({})
    """For each policy, control = a number, an expression of time and states, or "optimal"."""
    outcomes: dict[str, Outcome] = Field({})
    """The numbers by which policies are compared."""
    solver: Solver = Solver()
    past: dict[str, Law] = Field({})
    """What each control was until time.today, and during the data."""
    tuning: dict[str, dict[str, Range]] = Field({})
    """For a policy, the range of each number in its rules that is to be tuned."""
    ensemble: Ensemble = Ensemble()
    analysis: Analysis = Analysis()
    figures: Figures | None = None
    memory: Memory = Memory()
    uncertainty: Uncertainty | None = None
    economics: Economics | None = None
    tradeoff: TradeOff | None = None
    elimination: Elimination | None = None
    game: Game | None = None
    replanning: Replanning | None = None
    robust: Robust | None = None
    data: Data | None = None
    fit: Fit | None = None
    study: Study | None = None
    stored: list[dict[str, Any]] | None = None
    """Written by fracocp into a result: what was read from each file, which is then not needed again."""
