"""Ways to arrive at a policy: tuning a rule, elimination, the game, re-planning and robust design."""

from .elimination import Elimination, Gains, time_below
from .game import Game, GameResult, game_trials, play, solve_game
from .model_choice import MAX_CANDIDATES, MemoryComparison, check_candidate, compare_memory, compared
from .ranking import Ranking, best_order, list_to_order, ranked
from .regret import Regret, memory_regret, memoryless_optimum, regret_of
from .replanning import Replanning, decision_times, receding_horizon, replan
from .robust import Robust, check_design, robust_design, robust_schedule
from .tuning import filled, middle, tune, tune_policy
