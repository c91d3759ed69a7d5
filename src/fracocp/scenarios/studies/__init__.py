"""Many runs of one scenario."""

from .design import Design, flat
from .driver import run_study
from .store import Store, locked
