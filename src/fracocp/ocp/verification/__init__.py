"""A posteriori checks of a solver's answer, by code that is not the solver: its error and its constraints."""

from .error_estimate import Verification, confirmed, control_error, verify
from .verifier import NoMinimiser, Verifier, require_minimiser
