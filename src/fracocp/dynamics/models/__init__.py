"""A model, and the laws that set its controls: schedules, triggers and priority lists."""

from .laws import Law, admissible, by_group
from .model import Model, value_of, with_values
from .priority import LatePriority, Priority, Rollout, is_rest
from .schedule import Bundle, Schedule, bernstein, joined, jump_times, part_of, series_schedules, steps
from .transfers import Transfer, transfers_of
from .triggers import Relay, Trigger, first_zero, relay_of
