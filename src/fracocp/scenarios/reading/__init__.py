"""Tables as agencies and spreadsheets really export them."""

from .cells import MAX_BYTES, ReadOptions
from .strategies import read_strategies
from .surveillance import TimeSeries, data_from, months_on, read_options
from .text import decode, naming, read_bytes
from .times import CALENDARS, DATE_ORDERS
