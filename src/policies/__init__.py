"""Another name for `fracocp.policies`."""

from fracocp.policies import *
from fracocp.policies import __all__ as __all__
