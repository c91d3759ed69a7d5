"""The reduced programs of several variants of a problem as one, in which they share the decisions.

It minimises the mean of the worst tail of their objectives (CVaR), in the form of Rockafellar and Uryasev (2000).
"""

from collections.abc import Collection, Sequence

import numpy as np

from fracocp.dynamics.arrays import FloatArray

from .reduced_program import Iterate, ReducedProgram


class SharedProgram:
    """The `private` controls, which are slacks, are each variant's own.

    The rows are the objective and then each variant's rows. With a tail, a variant's objective row is held below the
    threshold plus its excess, which are the last decisions.
    """

    def __init__(self, parts: Sequence[ReducedProgram], tail: float, private: Collection[str]) -> None:
        first, count = parts[0], len(parts)
        self.parts, self.tail = parts, tail
        own = np.zeros(len(first.guess), dtype=bool)
        for name, columns in zip(first.ocp.free, first.columns, strict=True):
            own[columns] = name in private
        self.picks = [
            np.where(own, len(own) + (k - 1) * own.sum() + np.cumsum(own) - 1, np.arange(len(own)))
            for k in range(count)
        ]
        self.picks[0] = np.arange(len(own))
        self.ratios = [np.where(own, 1.0, first.scales / part.scales) for part in parts]
        self.guess, self.lower, self.upper, self.shares = (
            np.concatenate([getattr(first, key), *(getattr(part, key)[own] for part in parts[1:])])
            for key in ("guess", "lower", "upper", "shares")
        )
        self.unit = float(np.mean([part.row_scales[0] for part in parts]))
        self.weights = np.array([part.row_scales[0] for part in parts]) / self.unit
        self.starts = np.cumsum([1, *(len(part.owners) for part in parts)])
        self.owners = np.concatenate([[0], *(1 + part.owners for part in parts)])
        self.owners = np.cumsum(np.diff(self.owners, prepend=0) != 0)
        self.row_lower = np.concatenate([[-np.inf], *(part.row_lower for part in parts)])
        self.row_upper = np.concatenate([[np.inf], *(part.row_upper for part in parts)])
        self.linear = np.zeros((len(self.owners), (1 + count) * (tail < 1)))
        if tail < 1:
            costs = np.array([part.readings[0].value for part in parts]) / self.unit
            threshold, heads = float(np.quantile(costs, 1 - tail)), self.starts[:-1]
            self.guess = np.concatenate([self.guess, [threshold], np.maximum(costs - threshold, 0)])
            self.lower = np.concatenate([self.lower, [-np.inf], np.zeros(count)])
            self.upper, self.shares = (
                np.append(one, np.full(1 + count, x)) for one, x in ((self.upper, np.inf), (self.shares, 1 / count))
            )
            self.linear[0], self.row_upper[heads] = np.append(1, np.full(count, 1 / (tail * count))), 0.0
            self.linear[heads, 0] = self.linear[heads, 1 + np.arange(count)] = -1.0

    def evaluate(self, values: FloatArray, near: Iterate | None = None) -> Iterate | None:
        found = []
        for k, (part, pick, ratio) in enumerate(zip(self.parts, self.picks, self.ratios, strict=True)):
            if (one := part.evaluate(values[pick] * ratio, near and near.paths[k])) is None:
                return None
            found.append(one)
        rows = np.concatenate([[0.0], *(one.rows for one in found)])
        rows[self.starts[:-1]] *= self.weights
        rows[0] = rows[self.starts[:-1]].mean() * (self.tail == 1)
        size = float(self.weights @ [one.size for one in found]) / len(found)
        return Iterate(values, rows + self.linear @ values[len(values) - self.linear.shape[1] :], size, found)

    def own_multipliers(self, multipliers: FloatArray) -> list[FloatArray]:
        """For each variant's rows, the first of which is how much its objective counts."""
        own = np.split(multipliers.copy(), self.starts[:-1])[1:]
        for one, weight in zip(own, self.weights, strict=True):
            one[0] = weight * (one[0] if self.tail < 1 else 1 / len(own))
        return own

    def derivatives(self, at: Iterate, multipliers: FloatArray) -> tuple[FloatArray, FloatArray]:
        size = len(at.values)
        jacobian, hessian = np.zeros((len(at.rows), size)), np.zeros((size, size))
        for k, own in enumerate(self.own_multipliers(multipliers)):
            pick, ratio = self.picks[k], self.ratios[k]
            slopes, bends = self.parts[k].derivatives(at.paths[k], own)
            slopes[0] *= self.weights[k]
            jacobian[self.starts[k] : self.starts[k + 1], pick] = slopes * ratio
            hessian[np.ix_(pick, pick)] += bends * ratio * ratio[:, None]
        jacobian[0] = jacobian[self.starts[:-1]].mean(axis=0) * (self.tail == 1)
        jacobian[:, size - self.linear.shape[1] :] += self.linear
        return jacobian, hessian
