"""Matching the labels of a table to those of a stratum, where finer ages merge into wider bands."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.validation import InputError, suggestion

_YEARS = r"(?:\s*(?:years?|yrs?|y|jahre?|ans|anni|años)\.?)?"
_FORMS: dict[str, Callable[..., tuple[int, float]]] = {
    rf"(\d+)(?:\s*(?:-|to|bis|à)\s*(?:[ay])?(\d+))?{_YEARS}": lambda low, high: (int(low), int(high or low)),
    rf"(\d+){_YEARS}\s*(?:\+|plus|(?:and|or) (?:over|older|above|more)){_YEARS}": lambda low: (int(low), math.inf),
    rf"(?:>=|≥|ge)\s*(\d+){_YEARS}": lambda low: (int(low), math.inf),
    rf"(?:<|under|lt)\s*(\d+){_YEARS}": lambda high: (0, int(high) - 1),
}


def tidy_label(label: object) -> str:
    """Text with plain dashes and single spaces. A whole number has no decimals."""
    text = str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
    return " ".join(re.sub("[\u2010-\u2014\u2212]", "-", text).split())


def band(label: str) -> tuple[int, float] | None:
    """The first and the last year of age of a label such as 7, 0-4, 75+ or "under 5"."""
    text = re.sub(r"^(?:aged?s?|a|y)[ _]?(?=[\d<>≥_lg])_?|\.0$", "", label.casefold())
    return next((make(*found.groups()) for form, make in _FORMS.items() if (found := re.fullmatch(form, text))), None)


def check_bands(entry: str, labels: Sequence[str]) -> None:
    """Labels that are all ages must follow on from one another."""
    ranked = sorted((span, label) for label in labels if (span := band(label)))
    for ((_, last), before), ((first, _), after) in pairwise(ranked) if len(ranked) == len(labels) else ():
        if first != last + 1:
            fault = "overlap" if first <= last else "leave a gap"
            advice = "Both ends of a band count, so write them as in 0-4, 5-9, 10+."
            raise InputError(entry, f'has the bands "{before}" and "{after}", which {fault}. {advice}')


def _plain(label: str) -> str:
    return label.casefold().replace("_", " ")


def membership(entry: str, own: Sequence[str], labels: Sequence[str], stratum: str) -> FloatArray:
    """A matrix with a 1 where the table's `own` label (column) belongs to one of the stratum's `labels` (row)."""
    for label, count in Counter(own).items():
        if count > 1:
            raise InputError(entry, f'has the label "{label}" {count} times. Remove all but one, or choose with where.')
    rows = {_plain(label): k for k, label in enumerate(labels)} | {label: k for k, label in enumerate(labels)}
    found, bands = np.zeros((len(labels), len(own))), [band(label) for label in labels]
    for column, label in enumerate(own):
        row = rows.get(label, rows.get(_plain(label)))
        found[_containing(entry, label, labels, bands, stratum) if row is None else row, column] = 1.0
    for label, span, ones in zip(labels, bands, found, strict=True):
        parts = list(itertools.compress(own, ones))
        if not parts:
            raise InputError(entry, f'has nothing for the label "{label}" of {stratum}. Add it, or remove the label.')
        if span and parts != [label]:
            _check_cover(entry, label, span, parts)
        elif len(parts) > 1:
            raise InputError(entry, f'has both "{parts[0]}" and "{parts[1]}" for the label "{label}". Remove one.')
    return found


def _containing(entry: str, label: str, labels: Sequence[str], bands: Sequence[Any], stratum: str) -> int:
    span = band(label)
    touched = [k for k, one in enumerate(bands) if one and span and one[0] <= span[1] and span[0] <= one[1]]
    if not span or not touched:
        advice = "Widen the bands, or remove it." if span and all(bands) else suggestion(label, labels)
        raise InputError(entry, f'has "{label}", which is not a label of {stratum}, nor within one. {advice}')
    if not bands[touched[0]][0] <= span[0] <= span[1] <= bands[touched[0]][1]:
        raise InputError(
            entry,
            f'has the band "{label}", which overlaps "{labels[touched[0]]}" of {stratum} but is not within it. '
            "Bands merge but do not split: give finer ages, or wider bands in [model.strata].",
        )
    return touched[0]


def _check_cover(entry: str, label: str, span: tuple[int, float], parts: Sequence[str]) -> None:
    """A table's oldest age closes an open band, whether or not it has a +."""
    check_bands(entry, parts)
    spans = sorted(one for part in parts if (one := band(part)))
    if spans[0][0] > span[0] or spans[-1][1] < span[1] < math.inf:
        absent = span[0] if spans[0][0] > span[0] else int(spans[-1][1]) + 1
        raise InputError(entry, f'leaves a gap in the band "{label}": it has nothing for age {absent}. Add that.')
