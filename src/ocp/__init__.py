"""Another name for `fracocp.ocp`."""

from fracocp.ocp import *
from fracocp.ocp import __all__ as __all__
