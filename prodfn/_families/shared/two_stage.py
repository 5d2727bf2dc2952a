"""Two-stage least squares on one regressor, with product-year effects and a first stage a group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, group_sums
from ..._core.linear import orthonormal, variation
from ..._inference.gmm import left_out, sandwich, spare, uncentered_hansen
from ..._inference.hypothesis import Test


@dataclass(frozen=True)
class _Part:
    """One group's rows, net of their effects."""

    z: Array  # orthonormal
    y: Array
    x: Array
    cluster: Ints

    def errors(self, slope: float, jackknife: bool) -> Array:
        errors = self.y - slope * self.x
        return left_out(errors, self.z, self.cluster) if jackknife else errors

    def scores(self, values: Array, clusters: int) -> Array:
        return group_sums(self.z * values[:, None], self.cluster, clusters)


@dataclass(frozen=True)
class Inference:
    influence: Array  # (G, slopes)
    strength: Array
    test: Test | None


class GroupedInstruments:
    def __init__(self, z: Array, group: Ints, groups: int, cell: Ints, cluster: Ints) -> None:
        self._blocks = {}
        order = np.argsort(group, kind="stable")
        ends = np.cumsum(np.bincount(group, minlength=groups))
        for g, rows in enumerate(np.split(order, ends[:-1])):
            if not len(rows):
                continue
            absorber = Absorber(np.unique(cell[rows], return_inverse=True)[1][:, None])
            basis = orthonormal(absorber.demean(z[rows]), variation(z[rows]) + 1e-14 * len(rows))
            if 0 < basis.shape[1] < len(rows) - absorber.levels - 1:
                self._blocks[g] = rows, absorber, basis, cluster[rows]

    def regress(self, y: Array, x: Array, pooled: bool) -> TwoStage:
        """With one slope for all groups, or one each. Groups that say nothing are left out."""
        parts = {}
        for g, (rows, absorber, z, cluster) in self._blocks.items():
            part = _Part(z, absorber.demean(y[rows]), absorber.demean(x[rows]), cluster)
            if np.linalg.norm(part.x @ z) > 1e-9 * len(rows) ** 0.5:
                parts[g] = part
        sets = [list(parts.values())] if pooled and parts else [[part] for part in parts.values()]
        return TwoStage(tuple(parts), sets)


class TwoStage:
    def __init__(self, groups: tuple[int, ...], sets: list[list[_Part]]) -> None:
        self.groups, self._sets = groups, sets
        self._explained = [np.concatenate([p.x @ p.z for p in parts]) for parts in sets]
        reduced = [np.concatenate([p.y @ p.z for p in parts]) for parts in sets]
        pairs = zip(self._explained, reduced, strict=True)
        self.slopes = np.array([x @ y / (x @ x) for x, y in pairs])

    def infer(self, clusters: int, jackknife: bool = False) -> Inference:
        influence, strength = np.zeros((clusters, len(self._sets))), np.zeros(len(self._sets))
        left = []
        for j, (parts, x) in enumerate(zip(self._sets, self._explained, strict=True)):
            scores = np.hstack(
                [p.scores(p.errors(self.slopes[j], jackknife), clusters) for p in parts]
            )
            influence[:, j] = sandwich(scores, -x[:, None])[:, 0]
            left.append(scores @ spare(x[:, None]))
            noise = sum((p.scores(p.x - p.z @ (p.x @ p.z), clusters) ** 2).sum() for p in parts)
            # Scores sum to zero, so a handful of clusters would make any first stage look strong.
            count = len(np.unique(np.concatenate([p.cluster for p in parts])))
            strength[j] = min(x @ x / noise, 1e9) * max(1 - len(x) / count, 0) if count > 1 else 0
        return Inference(influence, strength, uncentered_hansen(np.hstack(left)))
