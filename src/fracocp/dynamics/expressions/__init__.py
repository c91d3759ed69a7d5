"""The expression language: parsing text into trees, and evaluating those over numbers or symbols."""

from .dependencies import calls_in, reached, topologically_sorted
from .evaluation import CASADI, NUMPY, Algebra, evaluate, shifted_stirling
from .functions import Batch, Pointwise, at_rows, compile_function
from .parser import NAME, comma_advice, parse, parse_relation
from .terms import terms_of
from .trees import (
    JUMPING,
    KINKED,
    Call,
    Chain,
    Expression,
    Name,
    Node,
    Number,
    names_in,
    substituted,
    time_shifted,
    transformed,
    unparse,
    walk,
)
