"""Tables as agencies and spreadsheets really export them."""

from .cells import MAX_BYTES, Cells, ReadOptions, plain_name
from .dates import DATE_ORDERS
from .grids import read_grid
from .layouts import by_group_from
from .strategies import read_strategies
from .surveillance import TimeSeries, data_from, is_running_total, months_on, read_options
from .text import decode, naming, read_bytes
from .times import CALENDARS
