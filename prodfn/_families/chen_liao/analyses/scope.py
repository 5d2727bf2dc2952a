"""Economies of scope, as in Table 3: representative single-product firms merge their inputs.

The merged firm maximizes revenue, so to first order an estimate moves that at a fixed allocation.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, centered, group_sums
from ...._core.derivatives import complex_step
from ...._diagnostics.errors import DataError
from ...._inference.gmm import standard_errors
from ..allocation.solver import Portfolios
from ..demand.fit import DemandFit
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit
from ..gmm.sandwich import through_demand
from ..groups import Products
from ..production.technology import Technologies


@dataclass(frozen=True)
class Scenario:
    set: str
    name: str
    revenues: dict[str, float]
    error: float  # of the log of their total over the separate firms'
    lines: dict[str, float]  # each one's quantity, productivity and inputs, in the data's units


@dataclass(frozen=True)
class _MergerOutcome:
    """What J lines use, make and earn, in logs. Inputs are measured from the geometric means."""

    used: Array  # (J, k)
    omega: Array  # (J,)
    output: Array  # (J,)
    revenue: Array  # (J,)
    influence: Array  # (G,) on the log of total revenue


@dataclass(frozen=True)
class _ProductInSet:
    """One product as the firms of one product set make it."""

    fit: GroupFit
    kind: int
    on_point: Array  # (G, p) the influence on that set's estimate

    def output(self, used: Array) -> tuple[float, Array]:
        """f_j at the log inputs `used` (k,), and the elasticities there."""
        log_output, gamma = self.fit.technologies.output(np.array([self.kind]), used[None])
        return log_output[0], gamma[0]

    def output_gradient(self, used: Array) -> Array:
        """(p,): the derivatives of f_j in the point."""

        def at(point: Array) -> Array:
            return self.fit.layout.technologies(point).output(np.array([self.kind]), used[None])[0]

        return complex_step(at, self.fit.point)[0]

    def productivity(self) -> tuple[float, Array]:
        """Mean omega, and its influence. The controls' part stays in, as sets differ in it too."""
        fit = self.fit
        sample = fit.group.sample
        rows = fit.group.rows_by_kind[self.kind]
        controls = sample.controls[rows]
        omega = fit.state.levels[rows] + controls @ fit.layout.controls(fit.point)

        weights = np.zeros((len(sample), 1))
        weights[rows] = 1 / len(rows)
        gradient = fit.jacobian.in_point(fit.state, fit.point).levels(weights)[0]
        first_control = len(gradient) - controls.shape[1]
        gradient[first_control:] += controls.mean(axis=0) / fit.layout.control_scales
        sums = np.bincount(sample.cluster[rows], centered(omega), fit.setting.clusters)
        from_demand = through_demand(fit, fit.state, lambda state: state.levels(weights))
        influence = sums / len(rows) + self.on_point @ gradient + np.ravel(from_demand)
        return float(omega.mean()), influence

    def mean_inputs(self) -> tuple[Array, Array]:
        """The firms' mean inputs (k,) over the geometric means, and their influence (G, k)."""
        moments = self.fit.moments
        inputs = np.exp(moments.x)
        clusters = self.fit.setting.clusters
        influence = group_sums(centered(inputs) / len(inputs), moments.cluster, clusters)
        return inputs.mean(axis=0), influence


def mergers(estimates: Estimates) -> Iterator[Scenario]:
    """Four scenarios for each common set whose products are each a common set alone."""
    place = {fit.group.products: i for i, fit in enumerate(estimates.common)}
    wanted = [own for own in place if len(own) > 1 and all((j,) in place for j in own)]
    if not wanted:
        raise DataError(
            "Economies of scope compare a set of products with firms that make each alone, and "
            "this fit has no such set. With pool_sets=False, the set and each of its products "
            "alone must reach min_obs firm-years with a lag. See product_sets(), and lower "
            "min_obs."
        )
    if estimates.sample.names.extras:
        raise DataError(
            "Economies of scope need demand curves, which a column of markups does not give. Use "
            'demand="instruments", or one elasticity for each product.'
        )

    def product_in(products: Products, kind: int) -> _ProductInSet:
        i = place[products]
        return _ProductInSet(estimates.fits[i], kind, estimates.on_points[i])

    for products in wanted:
        apart = [product_in((product,), 0) for product in products]
        joint = [product_in(products, kind) for kind in range(len(products))]
        merger = _Merger(estimates, products, apart)
        outcomes = {
            "separate": merger.separate(),
            "productivity": merger.merged(technology=apart, productivity=joint),
            "technology": merger.merged(technology=joint, productivity=apart),
            "overall": merger.merged(technology=joint, productivity=joint),
        }
        i = place[products]
        on_separate = outcomes["separate"].influence
        for name, outcome in outcomes.items():
            revenues = zip(estimates.fits[i].labels, np.exp(outcome.revenue).tolist(), strict=True)
            error = standard_errors((outcome.influence - on_separate)[:, None]).item()
            lines = _in_own_units(outcome, estimates, estimates.fits[i])
            yield Scenario(estimates.labels[i], name, dict(revenues), error, lines)


def _in_own_units(outcome: _MergerOutcome, estimates: Estimates, fit: GroupFit) -> dict[str, float]:
    """By names such as quantity[rice] and L[rice]."""
    by_word = {
        "productivity": outcome.omega - estimates.scales.by_product[list(fit.group.products)]
    }
    if estimates.demand:  # or else the output is revenue
        by_word = {"quantity": np.exp(outcome.output)} | by_word
    inputs = np.exp(outcome.used + fit.setting.center)
    for term, levels in zip(estimates.sample.names.inputs, inputs.T, strict=True):
        logged = re.fullmatch(r"(?:np\.)?(?:log|ln)\((\w+)\)", term)
        by_word[logged[1] if logged else f"exp({term})"] = levels
    return {
        f"{word}[{label}]": float(value)
        for word, values in by_word.items()
        for label, value in zip(fit.labels, values, strict=True)
    }


class _Merger:
    """Representative firms for J products, whose log revenues are delta_j + a_j q_j."""

    def __init__(
        self, estimates: Estimates, products: Products, apart: list[_ProductInSet]
    ) -> None:
        self._demand = estimates.demand
        self._apart = apart
        count = len(products)
        # These stand where revenue is the output.
        self._delta = np.zeros(count)
        self._a = np.ones(count)
        self._mean_output = np.zeros(count)
        if self._demand:
            self._read_demand(self._demand, products)
        inputs, on_inputs = zip(*(product.mean_inputs() for product in apart), strict=True)
        self._inputs = np.array(inputs)  # (J, k)
        self._on_inputs = np.array(on_inputs)  # (J, G, k)

    def _read_demand(self, demand: DemandFit, products: Products) -> None:
        """Take each product's curve, with its shifter averaged over the years."""
        sample = demand.sample
        # The weights on demand's parameters that give a product's slope, and its mean shifter.
        shape = (len(products), demand.count + len(demand.shifters))
        self._picks_slope = np.zeros(shape)
        self._picks_shifter = np.zeros(shape)
        for j, product in enumerate(products):
            rows = np.flatnonzero(sample.product == product)
            cells = np.unique(demand.cell[rows])
            if demand.count:
                self._picks_slope[j, demand.kind[rows[0]]] = 1
            self._picks_shifter[j, demand.count + cells] = 1 / len(cells)
            self._a[j] = demand.inverse_markups(demand.slopes)[rows[0]]
            self._mean_output[j] = demand.mean_output[product]
            self._delta[j] = demand.shifters[cells].mean() - self._a[j] * self._mean_output[j]

    def separate(self) -> _MergerOutcome:
        on_used = self._on_inputs / self._inputs[:, None]
        return self._revenues(self._apart, self._apart, np.log(self._inputs), on_used)

    def merged(
        self, technology: list[_ProductInSet], productivity: list[_ProductInSet]
    ) -> _MergerOutcome:
        """One firm with all the inputs, and these products' technology and productivity."""
        sources = [(product.fit.technologies, product.kind) for product in technology]
        technologies = Technologies(
            np.array([source.shares[j] for source, j in sources]),
            np.array([source.returns_to_scale[j] for source, j in sources]),
            np.array([source.substitution[j] for source, j in sources]),
            technology[0].fit.technologies.nest,
        )
        omega = np.array([product.productivity()[0] for product in productivity])
        total = self._inputs.sum(axis=0)
        used = best_split(technologies, np.log(total), self._delta + self._a * omega, self._a)
        # At a fixed allocation, each line's log inputs move as the log totals do.
        on_used = np.array([self._on_inputs.sum(axis=0) / total] * len(sources))
        return self._revenues(technology, productivity, used, on_used)

    def _revenues(
        self,
        technology: list[_ProductInSet],
        productivity: list[_ProductInSet],
        used: Array,
        on_used: Array,
    ) -> _MergerOutcome:
        """From the lines' log inputs (J, k), and the influence on those (J, G, k).

        d log R = sum_j s_j (a_j dq_j + (q_j - mean q_j) da_j + d shifter_j)
        """
        q = np.zeros(len(used))
        omega = np.zeros(len(used))
        on_q = np.zeros(on_used.shape[:2])
        for j, product in enumerate(technology):
            log_output, gamma = product.output(used[j])
            omega[j], on_omega = productivity[j].productivity()
            on_technology = product.on_point @ product.output_gradient(used[j])
            q[j] = omega[j] + log_output
            on_q[j] = on_omega + on_technology + on_used[j] @ gamma
        log_revenues = self._delta + self._a * q
        s = np.exp(log_revenues) / np.exp(log_revenues).sum()
        influence = (s * self._a) @ on_q
        if self._demand:
            weights = (s * (q - self._mean_output)) @ self._picks_slope + s @ self._picks_shifter
            influence += self._demand.influence(weights[None])[:, 0]
        return _MergerOutcome(used, omega, q, log_revenues, influence)


def best_split(technologies: Technologies, x: Array, intercept: Array, a: Array) -> Array:
    """Each line's log inputs (J, k), when log totals x (k,) are split to maximize revenue.

    Log revenues are r_j = intercept_j + a_j f_j(X_j), and (8) gives X_j from them: a fixed point.
    """
    from scipy.optimize import root

    firm = Portfolios(np.arange(len(a)), np.array([len(a)]))

    def used(r: Array) -> Array:
        weights = a * np.exp(np.maximum(r - r.max(), -300))
        split = technologies.allocation(firm, x[None], weights)
        return technologies.lines(firm, x[None], split).used

    def implied(r: Array) -> Array:
        return intercept + a * technologies.output(firm.kind, used(r))[0]

    r = implied(np.zeros(len(a)))
    for _ in range(200):  # a contraction, but a slow one near constant returns in revenue
        r = implied(r)
    r = root(lambda r: implied(r) - r, r, tol=1e-12).x
    if (a * technologies.returns_to_scale >= 1).any() or abs(implied(r) - r).max() > 1e-8:
        raise DataError(
            "The merged firm has no interior optimum: returns to scale over the markup must be "
            "below one for each product. Check the estimates."
        )
    return used(r)
