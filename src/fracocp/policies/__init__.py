"""What should we do? Policies, what comes of them, and whether they are worth their cost."""

from .design import Elimination, Game, best_order, compare_memory, memory_regret, play, replan, robust_design, tune
from .economics import CostEffectiveness, Economics, appraise, cost_effectiveness, subsets, trade_off
from .evaluation import Evaluation, Outcome, evaluate
from .uncertainty import Distribution, Uncertainty, sensitivity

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
    "best_order",
    "compare_memory",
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
