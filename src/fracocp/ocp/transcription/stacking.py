"""The programs of several variants of a problem as one, in which they share the controls' variables.

It minimises the mean of the worst tail of their objectives (CVaR), in the form of Rockafellar and Uryasev (2000).
"""

import numpy as np
from scipy import sparse

from .collocation import Transcription
from .program import Program, Term


def stacked_program(parts: list[Transcription], tail: float) -> tuple[Program, list[sparse.csc_array], list[int]]:
    """The program, each part's variables in terms of its own, and the row at which each part begins.

    Its variables are each part's, the tail's threshold, and each part's excess over that.
    """
    programs, count = [part.program for part in parts], len(parts)
    firsts = np.cumsum([0, *(len(program.guess) for program in programs)])
    size = firsts[-1] + 1 + count
    controls = [np.concatenate(part.controls) for part in parts]
    lower, upper, guess = (
        np.concatenate([getattr(one, key) for one in programs]) for key in ("lower", "upper", "guess")
    )
    picks = []
    unit = float(np.mean([program.row_scales[0] for program in programs]))
    for k, program in enumerate(programs):
        columns, weights = firsts[k] + np.arange(len(program.guess)), np.ones(len(program.guess))
        if k:
            lower[columns[controls[k]]] = upper[columns[controls[k]]] = guess[columns[controls[k]]]
            columns[controls[k]] = controls[0]
            weights[controls[k]] = programs[0].scales[controls[0]] / program.scales[controls[k]]
        picks.append(sparse.csc_array((weights, (np.arange(len(columns)), columns)), (len(columns), size)))
    starts = np.cumsum([1, *(len(program.row_scales) for program in programs)])
    linear, terms = sparse.lil_array((starts[-1], size)), []
    row_lower, row_upper = (
        np.concatenate([[0.0], *(getattr(one, key) for one in programs)]) for key in ("row_lower", "row_upper")
    )
    costs = np.array([part.readings[0].value for part in parts]) / unit
    threshold = float(np.quantile(costs, 1 - tail))
    if tail < 1:
        linear[0, firsts[-1] :] = np.append(1, np.full(count, 1 / (tail * count)))
        linear[starts[:-1], firsts[-1]] = linear[starts[:-1], firsts[-1] + 1 + np.arange(count)] = -1.0
        row_upper[starts[:-1]] = 0.0
    total = sparse.csc_array(linear)
    for first, program, pick in zip(starts, programs, picks, strict=False):
        rows = first + np.arange(len(program.row_scales))
        weights = np.ones(len(program.row_scales))
        rows[0], weights[0] = (
            (first, program.row_scales[0] / unit) if tail < 1 else (0, program.row_scales[0] / unit / count)
        )
        place = sparse.csc_array((weights, (rows, np.arange(len(rows)))), (starts[-1], len(rows)))
        total += place @ program.linear @ pick
        terms += [
            Term(one.function, sparse.csc_array(one.gather @ pick), one.offset, sparse.csc_array(place @ one.scatter))
            for one in program.terms
        ]
    extra = np.append(threshold, np.maximum(costs - threshold, 0) + 1e-3)
    free = (np.append(-np.inf, np.zeros(count)), np.full(count + 1, np.inf)) if tail < 1 else (extra, extra)
    bounds = (
        np.append(lower, free[0]),
        np.append(upper, free[1]),
        np.ones(size),
        row_lower,
        row_upper,
        np.full(starts[-1], unit),
    )
    return Program(sparse.csc_array(total), terms, np.append(guess, extra), *bounds), picks, starts.tolist()
