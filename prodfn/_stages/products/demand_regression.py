"""Two-stage least squares on one regressor, with product-year effects and a first stage a group.

    y = b x + fixed effect of the cell + error

All arrays are net of the fixed effects, and each group's instruments Z are orthonormal. There are
G clusters, and a cluster's score for a variable v is its part of Z'v.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, group_sums, renumber
from ..._core.linear import orthonormal, solve_least_squares, variation
from ..._diagnostics.check import Test
from ..._inference.gmm import jackknife_residuals, left_null_space, sandwich, uncentered_hansen

_LARGEST_F = 1e9  # for a regressor that is its own instrument


@dataclass(frozen=True)
class _GroupRows:
    """One group's n rows, with L instruments."""

    z: Array  # (n, L)
    y: Array
    x: Array
    cluster: Ints

    def errors(self, slope: float, jackknife: bool) -> Array:
        errors = self.y - slope * self.x
        return jackknife_residuals(errors, self.z, self.cluster) if jackknife else errors

    def scores(self, values: Array, clusters: int) -> Array:
        """(G, L): each cluster's part of Z'values."""
        return group_sums(self.z * values[:, None], self.cluster, clusters)

    def first_stage_scores(self, clusters: int) -> Array:
        """(G, L): the scores of the first stage's residuals, x - Z Z'x."""
        return self.scores(self.x - self.z @ (self.x @ self.z), clusters)


@dataclass(frozen=True)
class SlopeInference:
    influence: Array  # (G, slopes)
    strength: Array  # (slopes,) the first-stage F
    test: Test | None  # of the over-identifying restrictions


def one_index(z: Array, size: Array, cell: Ints) -> Array:
    """(n, 1): the combination of instruments that best predicts `size` within cells."""
    absorber = Absorber(renumber(cell)[:, None])
    return z @ solve_least_squares(absorber.demean(z), absorber.demean(size))[:, None]


class GroupedInstruments:
    """Instruments made ready for any number of regressions. A group with none left is dropped."""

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
                self._blocks[g] = (rows, absorber, basis, cluster[rows])

    def _informative(self, y: Array, x: Array) -> dict[int, _GroupRows]:
        """The groups whose instruments move x at all."""
        parts = {}
        for g, (rows, absorber, z, cluster) in self._blocks.items():
            part = _GroupRows(z, absorber.demean(y[rows]), absorber.demean(x[rows]), cluster)
            if np.linalg.norm(part.x @ z) > 1e-9 * len(rows) ** 0.5:
                parts[g] = part
        return parts

    def jackknife(self, y: Array, x: Array, clusters: int) -> JackknifeSlope:
        return JackknifeSlope(self._informative(y, x), clusters)

    def regress(self, y: Array, x: Array, pooled: bool) -> TwoStageSlopes:
        """The regression with one slope for all groups if `pooled`, and otherwise one for each."""
        parts = self._informative(y, x)
        if pooled and parts:
            return TwoStageSlopes(tuple(parts), [list(parts.values())])
        return TwoStageSlopes(tuple(parts), [[part] for part in parts.values()])


class TwoStageSlopes:
    """b = x'Z Z'y / x'Z Z'x, where Z'x and Z'y stack those of the groups that share the slope."""

    def __init__(self, groups: tuple[int, ...], by_slope: list[list[_GroupRows]]) -> None:
        self.groups = groups
        self._by_slope = by_slope
        self._zx = [np.concatenate([part.x @ part.z for part in parts]) for parts in by_slope]
        all_zy = [np.concatenate([part.y @ part.z for part in parts]) for parts in by_slope]
        pairs = zip(self._zx, all_zy, strict=True)
        self.slopes = np.array([zx @ zy / (zx @ zx) for zx, zy in pairs])

    def infer(self, clusters: int, jackknife: bool = False) -> SlopeInference:
        influence = np.zeros((clusters, len(self.slopes)))
        strength = np.zeros(len(self.slopes))
        overidentifying = []  # the scores of the moments that no slope can set to zero
        for j, (parts, zx) in enumerate(zip(self._by_slope, self._zx, strict=True)):
            scores = np.hstack(
                [part.scores(part.errors(self.slopes[j], jackknife), clusters) for part in parts]
            )
            influence[:, j] = sandwich(scores, -zx[:, None])[:, 0]
            overidentifying.append(scores @ left_null_space(zx[:, None]))
            strength[j] = _effective_f(parts, zx, clusters)
        return SlopeInference(influence, strength, uncentered_hansen(np.hstack(overidentifying)))


def _effective_f(parts: list[_GroupRows], zx: Array, clusters: int) -> float:
    """x'Z Z'x over the trace of the clustered covariance of Z'x."""
    present = np.count_nonzero(np.bincount(np.concatenate([part.cluster for part in parts])))
    if present <= 1:
        return 0.0
    noise = sum((part.first_stage_scores(clusters) ** 2).sum() for part in parts)
    # Scores sum to zero, so a handful of clusters would make any first stage look strong.
    small_sample = max(1 - len(zx) / present, 0)
    return float(min(zx @ zx / noise, _LARGEST_F) * small_sample)


class JackknifeSlope:
    """One slope for all groups, with each cluster left out of its own first stage.

        b = sum_c pi_c' (Z'y)_c / sum_c pi_c' (Z'x)_c,    pi_c = Z'x - (Z'x)_c

    Two-stage least squares drifts toward least squares as first stages multiply. This does not.
    """

    def __init__(self, parts: dict[int, _GroupRows], clusters: int) -> None:
        self.groups = tuple(parts)
        self._parts = list(parts.values())
        if not parts:
            return
        self._zx = np.hstack([part.scores(part.x, clusters) for part in self._parts])
        self._zy = np.hstack([part.scores(part.y, clusters) for part in self._parts])
        self._pi = self._zx.sum(axis=0) - self._zx
        self._denominator = (self._pi * self._zx).sum()
        self.slopes = np.array([(self._pi * self._zy).sum() / self._denominator])

    def infer(self, clusters: int) -> SlopeInference:
        """A cluster acts through its own errors, and through the others' first stage."""
        z_errors = self._zy - self.slopes[0] * self._zx
        of_others = z_errors.sum(axis=0) - z_errors
        scores = (self._pi * z_errors + of_others * self._zx).sum(axis=1)
        first_stage = np.hstack([part.first_stage_scores(clusters) for part in self._parts])
        noise = ((self._pi * first_stage).sum(axis=1) ** 2).sum()
        strength = min(max(self._denominator, 0) ** 2 / noise, _LARGEST_F)
        return SlopeInference(scores[:, None] / self._denominator, np.array([strength]), None)
