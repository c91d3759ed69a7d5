"""The tidy tables of a run, for CSV files and pandas."""

from collections.abc import Iterator

from fracocp.scenarios.output import Cell, Sheet
from fracocp.scenarios.running import Findings
from fracocp.scenarios.views import optima

from .courses import when
from .groups import Labels, outcome_axes


def _series(result: Findings, labels: Labels) -> Iterator[list[Cell]]:
    for policy, document in result.documents.items():
        noisy, times = document.get("ensemble", {}), document["t"].tolist()
        moments = list(zip(times, document["dates"], strict=True) if "dates" in document else zip(times))
        kinds = {kind: document.get(f"{kind}s", {}) for kind in ("state", "control", "costate", "switching_function")}
        kinds |= {"sd": noisy.get("sd", {})}
        kinds |= {f"quantile {share}": one for share, one in noisy.get("quantiles", {}).items()}
        for kind, curves in kinds.items():
            for key, values in curves.items():
                name, pairs = labels(key), zip(moments, values.tolist(), strict=True)
                yield from ([policy, document["status"], *moment, kind, *name, value] for moment, value in pairs)


def _summary(result: Findings) -> Iterator[list[Cell]]:
    for policy, one in result.policies.items():
        numbers = one.objective, one.error, one.trajectory.horizon
        yield [policy, one.status, *numbers, "; ".join(one.violations), *one.outcomes.values()]


def run_sheets(result: Findings) -> dict[str, Sheet]:
    model, labels = result.scenario.model, Labels(result.scenario.model)
    outcomes = [key for name, axes in outcome_axes(result).items() for key in model.compiled.strata.names(name, axes)]
    held = [
        [policy, *labels(name), start, end, *([when(start, model)] if model.start else []), value]
        for policy, one in optima.solutions(result.policies).items()
        for name, start, end, value in optima.decisions(one)
    ]
    date = ["date"] if model.start else []
    sheets = {
        "trajectories": Sheet(
            ["policy", "status", "t", *date, "kind", "name", *labels.columns, "value"], lambda: _series(result, labels)
        ),
        "policies": Sheet(
            ["policy", "status", "objective", "error", "horizon", "violations", *outcomes], lambda: _summary(result)
        ),
    }
    columns = ["policy", "control", *labels.columns, "from", "to", *date, "value"]
    return sheets | ({"decisions": Sheet(columns, lambda: held)} if held else {})
