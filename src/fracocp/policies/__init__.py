"""What should we do? Policies, what comes of them, and whether they are worth their cost."""

from .design.elimination import Elimination
from .design.game import Game, play
from .design.regret import memory_regret
from .design.replanning import replan
from .design.robust import robust_design
from .design.tuning import tune
from .economics.appraisal import Economics, appraise, subsets
from .economics.frontier import CostEffectiveness, cost_effectiveness
from .economics.tradeoff import trade_off
from .evaluation.outcomes import Outcome
from .evaluation.result import Evaluation
from .evaluation.trial import evaluate
from .uncertainty.distributions import Distribution, Uncertainty
from .uncertainty.global_sensitivity import sensitivity

__all__ = [
    "CostEffectiveness",
    "Distribution",
    "Economics",
    "Elimination",
    "Evaluation",
    "Game",
    "Outcome",
    "Uncertainty",
    "appraise",
    "cost_effectiveness",
    "evaluate",
    "memory_regret",
    "play",
    "replan",
    "robust_design",
    "sensitivity",
    "subsets",
    "trade_off",
    "tune",
]
