"""Economies of scope, as in Table 3: representative single-product firms merge their inputs.

The merged firm maximizes revenue, so to first order an estimate moves that at a fixed allocation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, centered, group_sums
from ...._core.derivatives import complex_step
from ...._diagnostics.errors import DataError
from ...._inference.gmm import standard_errors
from ..allocation.solver import Portfolios
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit
from ..production.technology import Technologies


@dataclass(frozen=True)
class Scenario:
    set: str
    name: str
    revenues: dict[str, float]
    error: float  # of the log of their total over the separate firms'


@dataclass(frozen=True)
class _ProductInSet:
    """One product in one set: its technology, and its mean log output at the inputs' means."""

    fit: GroupFit
    kind: int
    on_point: Array  # (G, p)

    def output(self, used: Array) -> tuple[Array, Array]:
        return self.fit.state.firms.technologies.output(np.array([self.kind]), used[None])

    def slopes(self, used: Array) -> Array:
        """(1, p): of log output in the point."""

        def at(point: Array) -> Array:
            return self.fit.layout.technologies(point).output(np.array([self.kind]), used[None])[0]

        return complex_step(at, self.fit.point)

    def productivity(self) -> tuple[float, Array]:
        """With its influence. The controls' part stays in, as it differs between the sets too."""
        fit = self.fit
        sample = self.fit.group.sample
        rows = self.fit.group.rows_by_kind[self.kind]
        weights = np.zeros((len(sample), 1))
        controls = sample.controls[rows]
        weights[rows] = 1 / len(rows)
        omega = fit.state.levels[rows] + controls @ fit.layout.controls(fit.point)
        slopes = fit.jacobian.in_point(fit.state, fit.point).levels(weights)[0]
        slopes[len(slopes) - controls.shape[1] :] += (
            controls.mean(axis=0) / fit.layout.control_scales
        )
        own = np.bincount(sample.cluster[rows], centered(omega), fit.setting.clusters) / len(rows)
        through = np.ravel(fit.through_demand(fit.state, lambda changes: changes.levels(weights)))
        return float(omega.mean()), own + self.on_point @ slopes + through


def mergers(found: Estimates) -> Iterator[Scenario]:
    place = {fit.group.products: i for i, fit in enumerate(found.common)}
    wanted = [s for s in place if len(s) > 1 and all((j,) in place for j in s)]
    if not wanted:
        raise DataError(
            "Economies of scope compare a set of products with firms that make each alone, and "
            "this fit has no such set. With pool_sets=False, the set and each of its products "
            "alone must reach min_obs firm-years with a lag. See product_sets(), and lower "
            "min_obs."
        )
    if found.sample.names.extras:
        raise DataError(
            "Economies of scope need demand curves, which a column of markups does not give. Use "
            'demand="instruments", or one elasticity for each product.'
        )
    for products in wanted:
        groups = [place[j,] for j in products]
        apart = [_ProductInSet(found.fits[i], 0, found.on_points[i]) for i in groups]
        fit = found.fits[i := place[products]]
        on_point = found.on_points[i]
        joint = [_ProductInSet(fit, j, on_point) for j in range(len(products))]
        merger = _Merger(found, products, apart)
        base = merger.separate()
        for name, (logs, influence) in {
            "separate": base,
            "productivity": merger.merged(apart, joint),
            "technology": merger.merged(joint, apart),
            "overall": merger.merged(joint, joint),
        }.items():
            revenues = dict(zip(fit.labels, np.exp(logs).tolist(), strict=True))
            error = standard_errors((influence - base[1])[:, None]).item()
            yield Scenario(found.labels[i], name, revenues, error)


class _Merger:
    """Each method gives the products' log revenues, and the influence on the log of their total."""

    def __init__(
        self, found: Estimates, products: tuple[int, ...], apart: list[_ProductInSet]
    ) -> None:
        self._demand = found.demand
        self._apart = apart
        count = len(products)
        self._appeal = np.zeros(count)
        self._slope = np.ones(count)
        self._usual = np.zeros(count)
        if demand := self._demand:
            # For each product, the weights on demand's parameters that give its slope and shifter.
            self._picks = np.zeros((2, count, demand.count + len(demand.shifters)))
            for j, rows in enumerate(
                np.flatnonzero(found.sample.product == code) for code in products
            ):
                cells = np.unique(demand.cell[rows])
                self._picks[0, j, demand.kind[rows[0]]] = bool(demand.count)
                self._picks[1, j, demand.count + cells] = 1 / len(cells)
                self._slope[j] = demand.inverse_markups(demand.slopes)[rows[0]]
                self._usual[j] = found.sample.output[rows].mean()
                self._appeal[j] = demand.shifters[cells].mean() - self._slope[j] * self._usual[j]
        levels = [np.exp(line.fit.moments.x) for line in apart]
        self._inputs = np.array([x.mean(axis=0) for x in levels])  # (J, k)
        self._on_inputs = np.array(  # (J, G, k)
            [
                group_sums(
                    centered(x) / len(x), line.fit.moments.cluster, line.fit.setting.clusters
                )
                for x, line in zip(levels, apart, strict=True)
            ]
        )

    def separate(self) -> tuple[Array, Array]:
        on_used = self._on_inputs / self._inputs[:, None]
        return self._revenues(self._apart, self._apart, np.log(self._inputs), on_used)

    def merged(
        self, making: list[_ProductInSet], producing: list[_ProductInSet]
    ) -> tuple[Array, Array]:
        """With the technologies of the first lines, and the productivity of the second."""
        own = [(line.fit.state.firms.technologies, line.kind) for line in making]
        technologies = Technologies(
            np.array([one.shares[j] for one, j in own]),
            np.array([one.returns_to_scale[j] for one, j in own]),
            np.array([one.substitution[j] for one, j in own]),
            own[0][0].nest,
        )
        appeal = self._appeal + self._slope * [line.productivity()[0] for line in producing]
        total = self._inputs.sum(axis=0)
        used = best_split(technologies, np.log(total), appeal, self._slope)
        on_used = np.array([self._on_inputs.sum(axis=0) / total] * len(own))
        return self._revenues(making, producing, used, on_used)

    def _revenues(
        self,
        making: list[_ProductInSet],
        producing: list[_ProductInSet],
        used: Array,
        on_used: Array,
    ) -> tuple[Array, Array]:
        outputs = np.zeros(len(used))
        on_outputs = np.zeros(on_used.shape[:2])
        for j, line in enumerate(making):
            output, elasticities = line.output(used[j])
            slopes = line.slopes(used[j])
            omega, on_omega = producing[j].productivity()
            outputs[j] = omega + output[0]
            on_outputs[j] = on_omega + line.on_point @ slopes[0] + on_used[j] @ elasticities[0]
        logs = self._appeal + self._slope * outputs
        shares = np.exp(logs) / np.exp(logs).sum()
        influence = (shares * self._slope) @ on_outputs
        if self._demand:
            weights = (shares * (outputs - self._usual)) @ self._picks[0] + shares @ self._picks[1]
            influence += self._demand.influence(weights[None])[:, 0]
        return logs, influence


def best_split(technologies: Technologies, x: Array, appeal: Array, slope: Array) -> Array:
    """Each line's log inputs (J, k), when totals x (k,) are split to maximize their revenue."""
    from scipy.optimize import root

    firm = Portfolios(np.arange(len(slope)), np.array([len(slope)]))

    def used(logs: Array) -> Array:
        weights = slope * np.exp(np.maximum(logs - logs.max(), -300))
        return technologies.lines(
            firm, x[None], technologies.allocation(firm, x[None], weights)
        ).used

    def implied(logs: Array) -> Array:
        return appeal + slope * technologies.output(firm.kind, used(logs))[0]

    logs = implied(np.zeros(len(slope)))
    for _ in range(200):  # a contraction, but a slow one near constant returns in revenue
        logs = implied(logs)
    logs = root(lambda logs: implied(logs) - logs, logs, tol=1e-12).x
    if (slope * technologies.returns_to_scale >= 1).any() or abs(implied(logs) - logs).max() > 1e-8:
        raise DataError(
            "The merged firm has no interior optimum: returns to scale over the markup must be "
            "below one for each product. Check the estimates."
        )
    return used(logs)
