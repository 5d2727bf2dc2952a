"""The steps before the revenue equation: the transformation parameter, and markups.

    (27)  log marginal cost ratio = (theta - 1) log quantity ratio + product-year effect
    (35)  the anchor's log revenue = slope * the product's + product-year effect
    (28)  log revenue = a log quantity + product-year effect, with the user's instruments

Slopes multiply along a chain of anchors to b, and then m = (1 - b) / theta + b m_root.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, columns, complete, take
from ..._core.firm_years import FirmYears
from ..._core.linear import whitening
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._inference.gmm import WEAK_F, covariance
from ..._inference.hypothesis import wald
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.inputs import Inputs
from ..._stages.products.demand_regression import (
    GroupedInstruments,
    Inference,
    Jackknife,
    TwoStage,
    one_index,
)
from .options import CCL
from .products import Layout, partners


class Demand:
    """Each group's markup as a function of a few roots, which the revenue equation may estimate."""

    def __init__(
        self, family: CCL, sample: Sample, years: FirmYears, x: Inputs, layout: Layout, known: Array
    ) -> None:
        """`known` is the part of each row's inverse markup that the user gave, or one."""
        assert sample.product is not None
        assert sample.revenue is not None
        self._sample = sample
        self._layout = layout
        self._route = family._route
        self._product = sample.product
        self._revenue = sample.revenue
        self.group = layout.group[sample.product]
        groups = len(layout.labels)
        if np.bincount(self.group, minlength=groups).min() == 0:
            raise DataError("A product is missing from the draw.")
        self._ratio: TwoStage | Jackknife | None = None
        self._slopes: TwoStage | None = None
        self._clusters = int(sample.cluster.max()) + 1
        self._uncollapsed: dict[str, Callable[[], TwoStage]] = {}  # by step, for its test
        self.instruments: tuple[str, ...] = ()
        self.theta = family.transformation or np.nan
        self.b = np.ones(groups)
        self.root = np.arange(groups)
        if family.transformation is None or self._route == "relative":
            self._compare(family, years, x, known)
        self.fixed = np.full(self.root.max() + 1, np.nan)  # NaN for a root to be estimated
        if self._route == "given":
            self.root = np.zeros(groups, dtype=np.intp)
            self.fixed = np.ones(1)
        elif self._route == "constant-returns":
            self.fixed[layout.group[layout.reference]] = 1.0  # returns to scale stand in for it
        elif self._route == "instruments":
            self.fixed = 1 / self._demand_curves()

    def _cells(self, rows: Ints) -> Ints:
        return self._product[rows] * len(self._sample.names.times) + self._sample.time[rows]

    def _grouped(self, z: Array, rows: Ints) -> GroupedInstruments:
        cluster = self._sample.cluster[rows]
        return GroupedInstruments(z, self.group[rows], len(self.b), self._cells(rows), cluster)

    def _pair_instruments(self, family: CCL, years: FirmYears, x: Inputs, partner: Ints) -> Array:
        sample = self._sample
        names = self._sample.names
        if sample.instruments is not None and self._route != "instruments":
            self.instruments = names.instruments
            return columns(sample.instruments, sample.instruments[partner])
        z = columns(x.log_bill - x.labor, x.capital)
        self.instruments = (f"{names.spending[0]} - {names.free[0]}", *names.state)
        # Otherwise this ratio moves with the firm's size, and so with its productivity.
        if family.technology == "ces" and family.kappa == 1:
            z = columns(z, x.log_materials - x.labor)
            self.instruments += (f"{names.spending[-1]} - {names.free[0]}",)
        return take(z, years.of_row)

    def _compare(self, family: CCL, years: FirmYears, x: Inputs, known: Array) -> None:
        partner = partners(self._sample, years, self._layout)
        z = self._pair_instruments(family, years, x, partner)
        rows = np.flatnonzero((partner >= 0) & complete(z))
        quantity = self._sample.output
        revenue = self._revenue
        other = partner[rows]
        if collapse := family.collapse and len(rows) > z.shape[1]:
            # The user's own instruments may each move another product, so they stay apart.
            collapse = self._sample.instruments is None or self._route == "instruments"
        full = used = take(z, rows)
        if collapse:
            used = one_index(full, revenue[rows] + revenue[other], self._cells(rows))
        on_all = self._grouped(used, rows)
        if family.transformation is None:
            cost = revenue - quantity + np.log(known)
            ratios = columns(cost[rows] - cost[other], quantity[rows] - quantity[other])
            seen = complete(ratios)
            grouped = on_all if seen.all() else self._grouped(used[seen], rows[seen])
            y, change = take(ratios, np.flatnonzero(seen)).T
            if family.collapse:
                self._ratio = grouped.jackknife(y, change, self._clusters)
                self._uncollapsed["transformation"] = lambda: self._grouped(
                    full[seen], rows[seen]
                ).regress(y, change, pooled=True)
            else:
                self._ratio = grouped.regress(y, change, pooled=True)
            self.theta = self._transformation(self._ratio)
        if self._route == "relative":
            pair = revenue[other], revenue[rows]
            self._slopes = on_all.regress(*pair, pooled=False)
            if collapse:
                self._uncollapsed["demand"] = lambda: self._grouped(full, rows).regress(
                    *pair, pooled=False
                )
            self._chain(dict(zip(self._slopes.groups, self._slopes.slopes, strict=True)))

    def _transformation(self, ratio: TwoStage | Jackknife) -> float:
        if not ratio.groups:
            raise DataError(
                "The transformation parameter cannot be estimated: too few firms make two products "
                "at once, or the instruments do not move their relative quantities. Impose it with "
                "CCL(transformation=...), or use glz if firms make one product."
            )
        theta = 1 + float(ratio.slopes[0])
        if not theta > 0:
            strength = ratio.infer(self._clusters).strength[0]
            raise DataError(
                f"The transformation parameter is not positive: it comes out at {theta:.3f}, with "
                f"a first-stage F of {strength:.1f}, and productivity is then undefined. Pass "
                "better instruments=, or impose a value with CCL(transformation=...)."
            )
        return theta

    def _chain(self, slopes: dict[int, float]) -> None:
        """A group whose slope is not identified becomes a root."""
        if not slopes:
            raise DataError(
                'demand="relative" needs firms that make two products at once, and instruments '
                'that move their revenues. Use demand="constant-returns" or "instruments", or give '
                "your own elasticities."
            )
        roots = 0
        for g in self._layout.order:
            if g in slopes:
                anchor = self._layout.anchor[g]
                self.b[g] = self.b[anchor] * slopes[g]
                self.root[g] = self.root[anchor]
            else:
                self.root[g] = roots
                roots = roots + 1

    def _demand_curves(self) -> Array:
        sample = self._sample
        if sample.instruments is None:
            raise FormulaError(
                'demand="instruments" needs instruments=, terms that move a product\'s quantity '
                "and are unrelated to its quality, such as a cost shifter."
            )
        self.instruments += tuple(f"{name} (demand)" for name in sample.names.instruments)
        rows = np.flatnonzero(complete(sample.instruments, sample.output))
        grouped = self._grouped(sample.instruments[rows], rows)
        self._slopes = grouped.regress(self._revenue[rows], sample.output[rows], pooled=False)
        labels = self._layout.labels
        found = set(self._slopes.groups)
        if lost := [label for g, label in enumerate(labels) if g not in found]:
            raise DataError(
                f"The instruments do not identify demand: for {listing(lost)} they do not vary "
                "across firms within a year, or there are too few rows. Use other instruments, or "
                "raise min_obs."
            )
        return self._slopes.slopes

    def markups(self, roots: Array, b: Array) -> Array:
        return (1 - b) / self.theta + b * roots[self.root]

    @cached_property
    def _inference(self) -> Inference:
        assert self._slopes is not None
        return self._slopes.infer(self._clusters)

    @cached_property
    def _on_b(self) -> Array:
        on_b = np.zeros((self._clusters, len(self.b)), order="F")
        assert self._slopes is not None
        position = {g: j for j, g in enumerate(self._slopes.groups)}
        for g in self._layout.order:
            if (j := position.get(g)) is not None:
                anchor = self._layout.anchor[g]
                own = self._inference.influence[:, j]
                on_b[:, g] = self._slopes.slopes[j] * on_b[:, anchor] + self.b[anchor] * own
        return on_b

    def spread(self) -> Array:
        """(groups, r): a square root of the covariance of b."""
        variance = self._on_b.T @ self._on_b
        return variance @ whitening(variance)

    @property
    def root_labels(self) -> list[str]:
        first = {self.root[g]: self._layout.labels[g] for g in reversed(self._layout.order)}
        return [f"demand_elasticity[{first[root]}]" for root in range(len(self.fixed))]

    def _test(self, step: str, own: Test | None) -> Test | None:
        """One index leaves nothing to test, so the test is of the instruments as they came."""
        full = self._uncollapsed.get(step)
        return full().infer(self._clusters).test if full else own

    def influence(self, roots: Array, b: Array, checks: InputPriceChecks) -> tuple[Array, Array]:
        """On theta (G,), and on the markups (G, groups) with the estimated roots held fixed."""
        clusters = self._clusters
        layout = self._layout
        on_theta: Array = np.zeros(clusters)
        if self._ratio is not None:
            found = self._ratio.infer(clusters)
            test = self._test("transformation", found.test)
            checks.step("transformation", {"transformation": found.strength[0]}, test)
            on_theta = found.influence[:, 0]
        if self._slopes is None:
            return on_theta, np.zeros((clusters, len(b)))
        found = self._inference
        groups = self._slopes.groups
        labels = [f"demand_elasticity[{layout.labels[g]}]" for g in groups]
        strength = dict(zip(labels, found.strength, strict=True))
        # Where b moves in the revenue step, a few weak products lean on the others.
        weak = np.isin(self.group, np.array(groups)[~(found.strength >= WEAK_F)])
        leaning = labels if (b != self.b).any() and weak.mean() < 0.5 else ()
        checks.step("demand", strength, self._test("demand", found.test), leaning)
        if self._route == "instruments":
            return on_theta, -found.influence * self.fixed**2
        self._report_links(self._slopes, found.influence, checks)
        through_theta = np.outer(on_theta, (b - 1) / self.theta**2)
        return on_theta, self._on_b * (roots[self.root] - 1 / self.theta) + through_theta

    def _report_links(self, slopes: TwoStage, influence: Array, checks: InputPriceChecks) -> None:
        layout = self._layout
        labels = self._layout.labels
        anchors = {labels[g]: labels[layout.anchor[g]] for g in slopes.groups}
        checks.diagnostics["compared_with"] = anchors
        checks.diagnostics["revenue_slopes"] = dict(
            zip(anchors, slopes.slopes.tolist(), strict=True)
        )
        reference = labels[layout.order[0]]
        if chained := [f"{a} with {b}" for a, b in anchors.items() if b != reference]:
            checks.facts.append(("Also compared", listing(chained)))
        if apart := [labels[g] for g in layout.order[1:] if labels[g] not in anchors]:
            checks.doubts.append(
                f"No chain of products made together links {listing(apart)} to the reference, "
                f"{reference}. The demand elasticity there rests on the revenue equation alone, "
                "and so on these firms having the others' technology."
            )
        test = wald("equal demand elasticities", slopes.slopes - 1, covariance(influence))
        if test.pvalue > 0.01:
            checks.doubts.append(
                f"The products' demand elasticities cannot be told from each other ({test}). Only "
                "their differences separate them from returns to scale, so neither is reliable. "
                'Consider demand="constant-returns", or your own elasticities.'
            )
