"""The steps before the revenue equation: the transformation parameter, and markups.

    (27)  log marginal cost ratio = (theta - 1) log quantity ratio + product-year effect
    (35)  the anchor's log revenue = slope * the product's + product-year effect
    (28)  log revenue = a log quantity + product-year effect, with the user's instruments

Slopes multiply along a chain of anchors to b, and then m = (1 - b) / theta + b m_root.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, columns, complete, take
from ..._core.firm_years import FirmYears
from ..._core.sample import Names, Sample
from ..._diagnostics.check import Test
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.inputs import Inputs
from ..._stages.products.demand_regression import (
    GroupedInstruments,
    JackknifeSlope,
    SlopeInference,
    TwoStageSlopes,
    one_index,
)
from .options import CCL
from .products import ProductGroups, partners, product_years
from .schedule import MarkupSchedule

DISTINCT = 0.01  # the level of the test that products' demand elasticities are equal


@dataclass(frozen=True)
class _AnchorPairs:
    """Rows whose firm also makes their anchor product, with the instruments of (27) and (35)."""

    rows: Ints
    anchors: Ints  # the anchor's row
    separate: Array  # (pairs, q) the instruments as they came
    used: Array  # the same, or their one index if `collapsed`
    collapsed: bool
    grouped: GroupedInstruments  # `used`, with a first stage for each group


def cost_shifters(family: CCL, names: Names, x: Inputs) -> tuple[Array, tuple[str, ...]]:
    """The default instruments (F, q) and their names: the wage, capital and perhaps E_M / L."""
    z = columns(x.log_bill - x.labor, x.capital)
    labels = (f"{names.spending[0]} - {names.free[0]}", *names.state)
    # Otherwise E_M / L moves with the firm's size, and so with its productivity.
    if family.technology == "ces" and family.kappa == 1:
        z = columns(z, x.log_materials - x.labor)
        labels += (f"{names.spending[-1]} - {names.free[0]}",)
    return z, labels


def require_slopes(found: Collection[int], labels: Sequence[str]) -> None:
    """Every group needs the slope of its demand curve. `found` are those that have one."""
    if lost := [label for g, label in enumerate(labels) if g not in found]:
        raise DataError(
            f"The instruments do not identify demand: for {listing(lost)} they do not vary "
            "across firms within a year, or there are too few rows. Use other instruments, or "
            "raise min_obs.",
            reason="The instruments do not identify demand",
        )


class DemandSteps(MarkupSchedule):
    """Theta, and the markups of products that each have a demand curve of their own.

    A root is the markup at the head of a chain of anchors, and `root` is by group. Under nested
    demand only theta is of use.
    """

    bounds = (0.1, 25.0)

    def __init__(
        self,
        family: CCL,
        sample: Sample,
        years: FirmYears,
        x: Inputs,
        groups: ProductGroups,
        known: Array,
    ) -> None:
        """`known` is the part of each row's inverse markup that the user gave, or one."""
        assert sample.product is not None
        assert sample.revenue is not None
        self._family = family
        self._sample = sample
        self._groups = groups
        self._route = family._route
        self._cell = product_years(sample)
        self.movable = family.collapse and self._route == "relative"
        self._revenue = sample.revenue
        self._clusters = int(sample.cluster.max()) + 1
        self.group = groups.group[sample.product]  # by row
        count = len(groups.labels)
        if np.bincount(self.group, minlength=count).min() == 0:
            raise DataError("A product is missing from the draw.")
        self._ratio: TwoStageSlopes | JackknifeSlope | None = None  # the regression (27)
        self._slopes: TwoStageSlopes | None = None  # the regression (35) or (28)
        self._uncollapsed: dict[str, Callable[[], TwoStageSlopes]] = {}  # by step, for its test
        self.instruments: tuple[str, ...] = ()
        self.theta = family.transformation or np.nan
        self.b = np.ones(count)
        self.root = np.arange(count)

        if family.transformation is None or self._route == "relative":
            pairs = self._pairs(years, x)
            if family.transformation is None:
                self.theta = self._transformation(pairs, known)
            if self._route == "relative":
                self._chain(self._revenue_slopes(pairs))
        self.fixed = np.full(self.root.max() + 1, np.nan)
        if self._route == "given":
            self.root = np.zeros(count, dtype=np.intp)
            self.fixed = np.ones(1)
        elif self._route == "constant-returns":
            self.fixed[groups.group[groups.reference]] = 1.0  # returns to scale stand in for it
        elif self._route == "instruments":
            self.fixed = 1 / self._demand_curves()

    def _grouped(self, z: Array, rows: Ints) -> GroupedInstruments:
        cluster = self._sample.cluster[rows]
        return GroupedInstruments(z, self.group[rows], len(self.b), self._cell[rows], cluster)

    def _pairs(self, years: FirmYears, x: Inputs) -> _AnchorPairs:
        sample = self._sample
        partner = partners(sample, years, self._groups)
        if sample.instruments is not None and self._route not in ("instruments", "nested"):
            z = columns(sample.instruments, sample.instruments[partner])
            self.instruments = sample.names.instruments
            collapse = False  # the user's own instruments may each move another product
        else:
            by_firm, self.instruments = cost_shifters(self._family, sample.names, x)
            z = take(by_firm, years.of_row)
            collapse = self._family.collapse
        rows = np.flatnonzero((partner >= 0) & complete(z))
        anchors = partner[rows]
        separate = take(z, rows)
        used = separate
        collapsed = collapse and len(rows) > z.shape[1]
        if collapsed:
            both = self._revenue[rows] + self._revenue[anchors]
            used = one_index(separate, both, self._cell[rows])
        return _AnchorPairs(rows, anchors, separate, used, collapsed, self._grouped(used, rows))

    def _transformation(self, pairs: _AnchorPairs, known: Array) -> float:
        """Equation (27): log(MC_n / MC_1) = (theta - 1) log(Q_n / Q_1) + product-year effect.

        Marginal cost is price times a. The effects take out any part of a that is not `known`.
        """
        quantity = self._sample.output
        cost = self._revenue - quantity + np.log(known)
        cost_ratio = cost[pairs.rows] - cost[pairs.anchors]
        quantity_ratio = quantity[pairs.rows] - quantity[pairs.anchors]
        seen = complete(cost_ratio, quantity_ratio)
        rows = pairs.rows[seen]
        y = cost_ratio[seen]
        x = quantity_ratio[seen]
        grouped = pairs.grouped if seen.all() else self._grouped(pairs.used[seen], rows)

        def uncollapsed() -> TwoStageSlopes:
            return self._grouped(pairs.separate[seen], rows).regress(y, x, pooled=True)

        if self._family.collapse:
            self._ratio = grouped.jackknife(y, x, self._clusters)
            self._uncollapsed["transformation"] = uncollapsed
        else:
            self._ratio = grouped.regress(y, x, pooled=True)
        return self._positive_theta(self._ratio)

    def _positive_theta(self, ratio: TwoStageSlopes | JackknifeSlope) -> float:
        if not ratio.groups:
            raise DataError(
                "The transformation parameter cannot be estimated: too few firms make two products "
                "at once, or the instruments do not move their relative quantities. Impose it with "
                "CCL(transformation=...), or use glz if firms make one product.",
                reason="The transformation parameter cannot be estimated",
            )
        theta = 1 + float(ratio.slopes[0])
        if not theta > 0:
            strength = ratio.infer(self._clusters).strength[0]
            raise DataError(
                f"The transformation parameter is not positive: it comes out at {theta:.3f}, with "
                f"a first-stage F of {strength:.1f}, and productivity is then undefined. Pass "
                "better instruments=, or impose a value with CCL(transformation=...).",
                reason="The transformation parameter is not positive",
            )
        return theta

    def _revenue_slopes(self, pairs: _AnchorPairs) -> dict[int, float]:
        """Equation (35): log R_anchor = slope_n log R_n + product-year effect, by group."""
        y = self._revenue[pairs.anchors]
        x = self._revenue[pairs.rows]

        def uncollapsed() -> TwoStageSlopes:
            return self._grouped(pairs.separate, pairs.rows).regress(y, x, pooled=False)

        self._slopes = pairs.grouped.regress(y, x, pooled=False)
        if pairs.collapsed:
            self._uncollapsed["demand"] = uncollapsed
        return dict(zip(self._slopes.groups, self._slopes.slopes, strict=True))

    def _chain(self, slopes: dict[int, float]) -> None:
        """b_n = slope_n b_anchor. A group whose slope is not identified becomes a root."""
        if not slopes:
            reason = (
                'demand="relative" needs firms that make two products at once, and instruments '
                "that move their revenues"
            )
            raise DataError(
                f'{reason}. Use demand="constant-returns" or "instruments", or give your own '
                "elasticities.",
                reason=reason,
            )
        roots = 0
        for g in self._groups.order:
            if g in slopes:
                anchor = self._groups.anchor[g]
                self.b[g] = self.b[anchor] * slopes[g]
                self.root[g] = self.root[anchor]
            else:
                self.root[g] = roots
                roots += 1

    def _demand_curves(self) -> Array:
        """Equation (28): log R = a_n log Q + product-year effect. It gives each group's a."""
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
        require_slopes(self._slopes.groups, self._groups.labels)
        return self._slopes.slopes

    def guesses(self) -> list[float]:
        """At a root of 1 / theta all markups are equal, whatever the slopes."""
        if not np.isnan(self.fixed).all():
            return [1.0]
        return [1 / self.theta + rise for rise in (0.3, 0.02)]

    def inverse_markups(self, roots: Array, b: Array) -> Array:
        """m = (1 - b) / theta + b m_root, since b = (1 - theta m) / (1 - theta m_root)."""
        return 1 / ((1 - b) / self.theta + b * roots[self.root])

    def jacobians(self, roots: Array, b: Array) -> tuple[Array, Array]:
        d_a_d_m = -(self.inverse_markups(roots, b) ** 2)
        d_m_d_roots = np.eye(len(roots))[self.root] * b[:, None]
        d_m_d_b = roots[self.root] - 1 / self.theta
        return d_m_d_roots * d_a_d_m[:, None], d_m_d_b * d_a_d_m

    @cached_property
    def _inference(self) -> SlopeInference:
        assert self._slopes is not None
        return self._slopes.infer(self._clusters)

    @cached_property
    def _on_b(self) -> Array:
        """(G, groups): the influence on b, by the product rule along each chain."""
        on_b = np.zeros((self._clusters, len(self.b)), order="F")
        assert self._slopes is not None
        position = {g: j for j, g in enumerate(self._slopes.groups)}
        for g in self._groups.order:
            if (j := position.get(g)) is not None:
                anchor = self._groups.anchor[g]
                own = self._inference.influence[:, j]
                on_b[:, g] = self._slopes.slopes[j] * on_b[:, anchor] + self.b[anchor] * own
        return on_b

    def on_b(self, roots: Array) -> Array:
        return self._on_b

    @property
    def root_labels(self) -> list[str]:
        """Each root is named for the first group of its chain."""
        first = {self.root[g]: self._groups.labels[g] for g in reversed(self._groups.order)}
        return [f"demand_elasticity[{first[root]}]" for root in range(len(self.fixed))]

    def _test(self, step: str, own: Test | None) -> Test | None:
        """One index leaves nothing to test, so the test is of the instruments as they came."""
        full = self._uncollapsed.get(step)
        return full().infer(self._clusters).test if full else own

    def influence(self, roots: Array, b: Array, checks: InputPriceChecks) -> Array:
        if self._slopes is None:
            return np.zeros((self._clusters, len(b)))
        self._report_demand_step(self._slopes, b, checks)
        on_slopes = self._inference.influence
        if self._route == "instruments":  # the slopes are the a themselves
            return on_slopes
        self._report_links(self._slopes, on_slopes, checks)
        d_a_d_theta = (1 - b) * (self.inverse_markups(roots, b) / self.theta) ** 2
        return self._on_b * self.jacobians(roots, b)[1] + np.outer(self.on_theta, d_a_d_theta)

    @cached_property
    def _ratio_inference(self) -> SlopeInference | None:
        return self._ratio.infer(self._clusters) if self._ratio else None

    @property
    def on_theta(self) -> Array:
        """(G,): the influence on theta."""
        found = self._ratio_inference
        return found.influence[:, 0] if found else np.zeros(self._clusters)

    def report_transformation(self, checks: InputPriceChecks) -> None:
        if found := self._ratio_inference:
            test = self._test("transformation", found.test)
            checks.step("transformation", {"transformation": found.strength[0]}, test)

    def _report_demand_step(
        self, slopes: TwoStageSlopes, b: Array, checks: InputPriceChecks
    ) -> None:
        found = self._inference
        labels = [f"demand_elasticity[{self._groups.labels[g]}]" for g in slopes.groups]
        strength = dict(zip(labels, found.strength, strict=True))
        leaning = labels if self._can_lean(b, slopes.groups, found.strength) else ()
        checks.step("demand", strength, self._test("demand", found.test), leaning)

    def _report_links(
        self, slopes: TwoStageSlopes, influence: Array, checks: InputPriceChecks
    ) -> None:
        groups = self._groups
        labels = self._groups.labels
        anchors = {labels[g]: labels[groups.anchor[g]] for g in slopes.groups}
        checks.diagnostics["compared_with"] = anchors
        checks.diagnostics["revenue_slopes"] = dict(
            zip(anchors, slopes.slopes.tolist(), strict=True)
        )
        reference = labels[groups.order[0]]
        if chained := [f"{a} with {b}" for a, b in anchors.items() if b != reference]:
            checks.facts.append(("Also compared", listing(chained)))
        if apart := [labels[g] for g in groups.order[1:] if labels[g] not in anchors]:
            wording = (
                "No chain of products made together links {products} to the reference, "
                "{reference}. The demand elasticity there rests on the revenue equation alone, "
                "and so on these firms having the others' technology."
            )
            checks.doubts.append(
                Doubt("unlinked-products", wording, products=listing(apart), reference=reference)
            )
        test = wald("equal demand elasticities", slopes.slopes - 1, covariance(influence))
        if test.pvalue > DISTINCT:
            wording = (
                "The products' demand elasticities cannot be told from each other ({test}). Only "
                "their differences separate them from returns to scale, so neither is reliable. "
                'Consider demand="constant-returns", or your own elasticities.'
            )
            checks.doubts.append(Doubt("weak-identification", wording, test=test))
