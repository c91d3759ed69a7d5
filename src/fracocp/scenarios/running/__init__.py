"""The computations that a scenario asks for, and the worker processes that share them."""

from .analysis import AnalysisFindings, analyse_scenario
from .cluster import ClusterFault
from .documents import has_effective_number, jsonable
from .findings import Findings
from .processes import Lost
from .single_run import Progress, run_one
from .workers import Workers, executor_for, workers_for
