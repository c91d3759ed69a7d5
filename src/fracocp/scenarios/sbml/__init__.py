"""Published models in SBML, as the entries of a scenario's [model] table."""

from .document import MAX_SBML_BYTES
from .printing import scenario_text
from .translation import Translation, translated
