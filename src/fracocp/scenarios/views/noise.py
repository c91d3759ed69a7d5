"""Noisy paths: their bands, and their Monte Carlo error."""

from collections.abc import Mapping
from typing import Any

from fracocp.dynamics.noise import drawn_names, mean_line
from fracocp.dynamics.plotting import draw_lines
from fracocp.policies.evaluation import Evaluation
from fracocp.scenarios.output import Cell, Page, Plot, Section, Table


def add_noise(page: Page, policies: Mapping[str, Evaluation]) -> None:
    found = {name: one.ensemble for name, one in policies.items() if one.ensemble and one.ensemble.status != "failed"}
    if not found:
        return
    first = next(iter(found.values()))
    names = drawn_names(list(found.values()))

    def draw(figure: Any) -> None:
        lines = [mean_line(one, name, list(policies).index(name)) for name, one in found.items()]
        draw_lines(figure, names, lines, start=first.model.start, titles=first.model.titles)

    rows: list[list[Cell]] = []
    for policy in found:
        one, calm = policies[policy], policies[policy].noise_free or policies[policy]
        means, plain = ({"objective": each.objective, **each.outcomes} for each in (one, calm))
        rows += [
            [policy, name, mean, one.standard_errors[name], plain[name]] for name, mean in means.items() if mean == mean
        ]
        rows += [[policy, f"share of paths that break {name}", risk, None, None] for name, risk in one.risks.items()]
    count = len(first.paths(names[0]))
    page.answer.append(
        f"With noise these are means over {count:,} paths of {first.steps:,} steps, "
        "and the error is their Monte Carlo error."
    )
    text = "An optimal schedule is planned without noise and then kept to. The earlier figures are without noise."
    table = Table("Means over the paths", ["policy", "quantity", "mean", "standard error", "without noise"], rows)
    page.sections.append(
        Section(
            "Noise",
            [text],
            [table] if rows else [],
            [Plot("ensemble", "Means, and bands that hold 90% of the paths.", draw)],
        )
    )
