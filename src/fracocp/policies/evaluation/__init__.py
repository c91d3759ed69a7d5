"""What comes of a policy: its trajectory, objective, outcomes and constraints."""

from .comparison import evaluate_all
from .outcomes import KINDS, DiscountedTotal, Outcome, outcome_measure
from .result import TRUSTED, Evaluation, require_trusted
from .trial import OPTIMAL, Policy, Sampling, Trial, deterministic_options, evaluate, is_optimal
