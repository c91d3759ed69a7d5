"""What should we do? Policies, and what comes of them."""

from ._evaluation import Evaluation, evaluate
from ._outcomes import Outcome

__all__ = ["Evaluation", "Outcome", "evaluate"]
