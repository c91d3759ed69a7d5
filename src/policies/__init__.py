"""What should we do? Policies, what comes of them, and whether they are worth their cost."""

from ._economics import Economics, appraise, subsets
from ._elimination import Elimination
from ._evaluation import Evaluation
from ._frontier import CostEffectiveness, cost_effectiveness
from ._game import Game, play
from ._outcomes import Outcome
from ._regret import memory_regret
from ._replanning import replan
from ._robust import robust_design
from ._sensitivity import sensitivity
from ._tradeoff import trade_off
from ._trial import evaluate
from ._tuning import tune
from ._uncertainty import Distribution, Uncertainty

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
