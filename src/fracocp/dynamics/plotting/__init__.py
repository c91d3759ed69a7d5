"""The look of every figure. Matplotlib is loaded when the first one is drawn."""

from .figures import (
    COLOURS,
    GREY,
    MAX_PANELS,
    bars,
    drawn,
    label,
    legend,
    line_style,
    logarithmic,
    panels,
    printable,
    rendered,
)
from .time_series import HeatMap, Line, draw_heat_maps, draw_lines, moves, on_axis, time_panels, time_table
from .titles import Titles
