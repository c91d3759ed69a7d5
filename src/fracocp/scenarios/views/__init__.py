"""What each kind of result shows: its sentences, tables and figures."""

from .analysis import analysis_page
from .data import data_page
from .economics import add_economics
from .flows import flow_diagram
from .run import run_page
from .study import study_page, study_verdict
