"""The error for bad input, and the checks that raise it."""

from .arguments import INTERNAL, check_fields, checks_arguments
from .errors import InputError, Range, at_most, checked_range, finite, one_of, only_one, positive, suggestion, whole
