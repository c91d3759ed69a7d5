"""The analysis of a scenario's model, as a result."""

from dataclasses import dataclass

from fracocp.dynamics.validation import checks_arguments
from fracocp.scenarios.files import Scenario
from fracocp.scenarios.output import Page, Presentable
from fracocp.scenarios.running import AnalysisFindings, Progress, analyse_scenario
from fracocp.scenarios.views import analysis_page


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisResult(AnalysisFindings, Presentable):
    """The `analysis` of a scenario's model, with each further part that applies or was asked for."""

    def __repr__(self) -> str:
        return f"<AnalysisResult: {' '.join(self.page.answer[:2])}>"

    def _make_page(self) -> Page:
        return analysis_page(self)


@checks_arguments
def analyse(
    scenario: Scenario, policy: str | None = None, *, workers: int | None = None, progress: Progress | None = None
) -> AnalysisResult:
    """Analyse the model, after any fit, with its controls at zero or at a constant `policy`."""
    return AnalysisResult(**vars(analyse_scenario(scenario.compiled, policy, workers, progress or (lambda *_: None))))
