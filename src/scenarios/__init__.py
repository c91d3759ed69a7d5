"""Another name for `fracocp.scenarios`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fracocp.scenarios import *
else:
    from fracocp.scenarios import __dir__, __getattr__

from fracocp.scenarios import __all__ as __all__
