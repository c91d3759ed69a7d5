"""The functions that scripts and the command call, and the results that those return."""

from .analyses import analyse
from .runs import Result, run
from .study import StudyResult, load_study
from .tables import compared, read_data
