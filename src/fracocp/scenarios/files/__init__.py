"""From a scenario file to the objects of `dynamics`, `ocp` and `policies`."""

from .conversion import candidates_from, distribution_from, game_from, plant_from, ranges_from, uncertainty_from
from .data_table import Observed
from .loading import build_scenario, load, read_for, study_run
from .scenario import TRADE_OFF, CompiledScenario, Scenario, public_view
from .sources import Record, Sources
from .toml_text import toml_value
