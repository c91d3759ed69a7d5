"""The expression language: parsing text into trees, and evaluating those over numbers or symbols."""

from .dependencies import calls_in, lags_in, reached, topologically_sorted
from .evaluation import CASADI, NUMPY, Algebra, evaluate, shifted_stirling, with_vectors
from .functions import Batch, Pointwise, at_rows, compile_function
from .parser import NAME, comma_advice, parse, parse_relation, split_key
from .printing import written
from .terms import Term, terms_of
from .trees import (
    JUMPING,
    KINKED,
    ArrayCall,
    Axes,
    Call,
    Chain,
    Constant,
    Delay,
    Expression,
    Name,
    Node,
    Number,
    is_lag,
    names_in,
    outline,
    substituted,
    transformed,
    unparse,
    walk,
)
from .vectors import casadi_matrix
