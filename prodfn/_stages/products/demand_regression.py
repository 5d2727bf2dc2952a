"""Two-stage least squares on one regressor, with product-year effects and a first stage a group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, group_sums, renumber
from ..._core.linear import orthonormal, solve_least_squares, variation
from ..._diagnostics.check import Test
from ..._inference.gmm import jackknife_residuals, left_null_space, sandwich, uncentered_hansen


@dataclass(frozen=True)
class _Part:
    """One group's rows, net of their effects."""

    z: Array  # orthonormal
    y: Array
    x: Array
    cluster: Ints

    def errors(self, slope: float, jackknife: bool) -> Array:
        errors = self.y - slope * self.x
        return jackknife_residuals(errors, self.z, self.cluster) if jackknife else errors

    def scores(self, values: Array, clusters: int) -> Array:
        return group_sums(self.z * values[:, None], self.cluster, clusters)


@dataclass(frozen=True)
class Inference:
    influence: Array  # (G, slopes)
    strength: Array
    test: Test | None


def one_index(z: Array, size: Array, cell: Ints) -> Array:
    """(n, 1): the combination of instruments that best predicts `size` within cells."""
    absorber = Absorber(renumber(cell)[:, None])
    return z @ solve_least_squares(absorber.demean(z), absorber.demean(size))[:, None]


class GroupedInstruments:
    def __init__(self, z: Array, group: Ints, groups: int, cell: Ints, cluster: Ints) -> None:
        self._blocks = {}
        order = np.argsort(group, kind="stable")
        ends = np.cumsum(np.bincount(group, minlength=groups))
        for g, rows in enumerate(np.split(order, ends[:-1])):
            if not len(rows):
                continue
            absorber = Absorber(renumber(cell[rows])[:, None])
            basis = orthonormal(absorber.demean(z[rows]), variation(z[rows]) + 1e-14 * len(rows))
            if 0 < basis.shape[1] < len(rows) - absorber.levels - 1:
                self._blocks[g] = rows, absorber, basis, cluster[rows]

    def _parts(self, y: Array, x: Array) -> dict[int, _Part]:
        """Groups that say nothing are left out."""
        parts = {}
        for g, (rows, absorber, z, cluster) in self._blocks.items():
            part = _Part(z, absorber.demean(y[rows]), absorber.demean(x[rows]), cluster)
            if np.linalg.norm(part.x @ z) > 1e-9 * len(rows) ** 0.5:
                parts[g] = part
        return parts

    def jackknife(self, y: Array, x: Array, clusters: int) -> Jackknife:
        return Jackknife(self._parts(y, x), clusters)

    def regress(self, y: Array, x: Array, pooled: bool) -> TwoStage:
        """With one slope for all groups, or one each."""
        parts = self._parts(y, x)
        sets = [list(parts.values())] if pooled and parts else [[part] for part in parts.values()]
        return TwoStage(tuple(parts), sets)


class TwoStage:
    def __init__(self, groups: tuple[int, ...], sets: list[list[_Part]]) -> None:
        self.groups = groups
        self._sets = sets
        self._explained = [np.concatenate([p.x @ p.z for p in parts]) for parts in sets]
        reduced = [np.concatenate([p.y @ p.z for p in parts]) for parts in sets]
        pairs = zip(self._explained, reduced, strict=True)
        self.slopes = np.array([x @ y / (x @ x) for x, y in pairs])

    def infer(self, clusters: int, jackknife: bool = False) -> Inference:
        influence = np.zeros((clusters, len(self._sets)))
        strength = np.zeros(len(self._sets))
        left = []
        for j, (parts, x) in enumerate(zip(self._sets, self._explained, strict=True)):
            scores = np.hstack(
                [p.scores(p.errors(self.slopes[j], jackknife), clusters) for p in parts]
            )
            influence[:, j] = sandwich(scores, -x[:, None])[:, 0]
            left.append(scores @ left_null_space(x[:, None]))
            noise = sum((p.scores(p.x - p.z @ (p.x @ p.z), clusters) ** 2).sum() for p in parts)
            # Scores sum to zero, so a handful of clusters would make any first stage look strong.
            count = np.count_nonzero(np.bincount(np.concatenate([p.cluster for p in parts])))
            strength[j] = min(x @ x / noise, 1e9) * max(1 - len(x) / count, 0) if count > 1 else 0
        return Inference(influence, strength, uncentered_hansen(np.hstack(left)))


class Jackknife:
    """One slope for all groups, with each cluster left out of its own first stage.

    Two-stage least squares drifts toward least squares as first stages multiply. This does not.
    """

    def __init__(self, parts: dict[int, _Part], clusters: int) -> None:
        self.groups = tuple(parts)
        self._parts = list(parts.values())
        if not parts:
            return
        self._x = np.hstack([p.scores(p.x, clusters) for p in self._parts])
        self._y = np.hstack([p.scores(p.y, clusters) for p in self._parts])
        self._fitted = self._x.sum(axis=0) - self._x
        self._explained = (self._fitted * self._x).sum()
        self.slopes = np.array([(self._fitted * self._y).sum() / self._explained])

    def infer(self, clusters: int) -> Inference:
        """A cluster acts through its own errors, and through the others' first stage."""
        errors = self._y - self.slopes[0] * self._x
        scores = (self._fitted * errors + (errors.sum(axis=0) - errors) * self._x).sum(axis=1)
        left = np.hstack([p.scores(p.x - p.z @ (p.x @ p.z), clusters) for p in self._parts])
        noise = ((self._fitted * left).sum(axis=1) ** 2).sum()
        strength = min(max(self._explained, 0) ** 2 / noise, 1e9)
        return Inference(scores[:, None] / self._explained, np.array([strength]), None)
