"""From a model as it is written to the parsed, expanded form that all numerical code reads."""

from .compiled import CompiledModel, as_tables
from .controls import Control, check_values, confined, period_ends, resting_value, span, within_period
from .entries import MAX_STATES, ModelEntries
from .events import Events, forcing_events
from .flows import Flow, FlowEnd
from .history import Course, Earlier
from .namespace import EFFECTIVE
from .parameters import Calibrated, broadest_first
from .plausibility import doubts_about_contacts, refuse_negative_contacts
from .scope import Scope
from .series import Series, checked_series, knots, series_at
