"""The tables that ask for an aid to a decision, such as [economics] and [robust]."""

from pydantic import Field

from fracocp.dynamics.kernels import KERNELS

from .fields import Formula, Number, Range, Table, Whole, Word, choice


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


class Candidate(Table):
    """One kind of memory, as changes to the model and to what [fit] fits."""

    kernel: Word | None = choice(KERNELS, None)
    values: dict[str, Number] = Field(default={})
    """Parameters, or the order, that are fixed at these values and not fitted."""
    fit: dict[str, Range] = Field(default={})
    """What is fitted beside [fit.parameters], such as the order or a delay."""


class Memory(Table):
    candidates: dict[str, Candidate] | None = None
    """Each is fitted to the data. They are ranked by AIC, and each one's optimal schedule is tried on the others."""
    regret: bool = False
    """Add the policy that is optimal at order 1, and report what it loses."""
