"""A model as its author writes it and as the numerical code reads it, and the laws that set its controls."""

from .controls import Control, check_values, period_ends, resting_value, span
from .model import Model, with_values
from .schedule import Schedule, bernstein, joined, jump_times, part_of
from .triggers import Relay, Trigger, first_zero
