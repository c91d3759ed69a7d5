"""Another name for `fracocp.dynamics`."""

from fracocp.dynamics import *
from fracocp.dynamics import __all__ as __all__
