"""The part of a report that shows the tables that a model used, and how their files were read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fracocp.dynamics.analysis import analyse
from fracocp.dynamics.compilation import CompiledModel
from fracocp.dynamics.expressions import Axes
from fracocp.dynamics.plotting import label, panels
from fracocp.ocp.fitting import Fit
from fracocp.scenarios.files import CompiledScenario
from fracocp.scenarios.output import Cell, Page, Plot, Section, Table, number


def _matrices(model: CompiledModel) -> list[Plot]:
    names = [name for name in model.constants if len(axes := model.over.get(name, ())) == 2 and axes[1] % 2][:6]

    def draw(figure: Any) -> None:
        for axis, name in zip(panels(figure, names, "those whom they meet", 2), names, strict=True):
            labels = model.strata.labels_of(model.over[name][0])
            image = axis.imshow(np.reshape(model.constants[name], (len(labels), -1)), cmap="Blues", origin="lower")
            ticks = range(0, len(labels), -(-len(labels) // 8))
            axis.set_xticks(ticks, [label(labels[k], 10) for k in ticks], rotation=45, ha="right")
            axis.set_yticks(ticks, [label(labels[k], 10) for k in ticks])
            axis.set_ylabel("the person")
            axis.grid(False)
            figure.colorbar(image)
        figure.set_figheight(1.25 * figure.get_figheight())

    return [Plot("matrices", "The matrices, as the model uses them.", draw)] if names else []


def _tables(model: CompiledModel) -> list[Table]:
    """One for the parameters over each set of strata."""
    names: dict[Axes, list[str]] = {}
    for name in model.parameters:
        if name in model.constants and (axes := model.over.get(name)) and not any(axis % 2 for axis in axes):
            names.setdefault(axes, []).append(name)
    tables = []
    for axes, own in names.items():
        groups = zip(model.strata.names("", axes), *(model.constants[name].tolist() for name in own), strict=True)
        rows: list[list[Cell]] = [[group[1:-1], *values] for group, *values in groups]
        tables.append(
            Table(f"Parameters by {model.strata.described(axes)}", [model.strata.described(axes), *own], rows)
        )
    return tables


def _calibration(scenario: CompiledScenario, fit: Fit | None) -> Iterator[str]:
    for name, given in scenario.file.model.parameters.items():
        if not (r0 := getattr(given, "r0", None)):
            continue
        if fit is None:
            value = number(scenario.model.compiled.constants[name])
            yield f"{name} is {value}, which gives an R0 of {number(r0)}, given any lasting immunity at the start."
        elif fit.status != "failed":
            fitted = number(analyse(fit.model).r0, 4)
            yield f"{name} was set from an R0 of {number(r0)} before the fit. The fitted model has an R0 of {fitted}."


def add_parameters(page: Page, scenario: CompiledScenario, fit: Fit | None) -> None:
    model = scenario.model.compiled
    page.answer += _calibration(scenario, fit)
    text = [f"{entry}, from {file}: {' '.join(said)}" for entry, (file, said) in scenario.values.notes.items()]
    tables, plots = _tables(model), _matrices(model)
    page.sections += [Section("Tables that were used", text, tables, plots)] if text or tables or plots else []
