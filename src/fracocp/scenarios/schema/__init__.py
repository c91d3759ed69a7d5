"""The scenario file's tables. Their docstrings are the help that an editor shows from the JSON Schema."""

from .core import Control, Figures, Horizons, Model, Rule, ScenarioFile
from .data import Data, Observe, Source, Values
from .decisions import Economics, Game, Replanning
from .fields import Range, Table, entries_of, validated
from .sampling import Distribution, Sample, Study, Uncertainty
from .typed_numbers import number_advice
