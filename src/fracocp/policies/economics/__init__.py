"""Whether a policy is worth its cost: cost-effectiveness, and the trade-off between cost and harm."""

from .appraisal import Costing, Economics, appraise, subsets
from .frontier import CostEffectiveness, Probabilistic, cost_effectiveness
from .tradeoff import TradeOffPoint, pareto_front, trade_off
