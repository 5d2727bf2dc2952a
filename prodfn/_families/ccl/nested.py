"""demand="nested": a firm's products compete with each other.

Alone, product n would earn R*_n = exp(xi_n / eta_n) Q_n^a_n, as in (28). Together they earn
R_n = R*_n S^-delta, where S = sum_n R*_n and delta is `nesting`. The firm's revenue R is then
S^(1 - delta), and with phi = delta / (1 - delta),

    log R_n + phi log R = a_n log Q_n + characteristics + product-year effect + xi_n / eta_n.

The markup is (1 + phi) / a_n. Shifters of the firm's costs move Q_n and R together, so they give
only a line, a_n = b_n + phi d_n, where b_n and d_n are the slopes of log R_n and of log R on
log Q_n. One of two things fixes phi:

- the characteristics of the firm's other products, which move R and not the product's own demand;
- without those, the revenue equation (33), which tells how the a_n differ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, group_means, group_sums, renumber
from ..._core.linear import orthonormal, solve_least_squares, variation
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._inference.gmm import WEAK_F, covariance, left_null_space, uncentered_hansen
from ..._inference.hypothesis import wald
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.products.demand_regression import GroupedInstruments, SlopeInference
from .demand import DISTINCT, cost_shifters, require_slopes
from .model import ProductRows
from .options import CCL
from .products import ProductGroups, product_years, typical_shares
from .schedule import MarkupSchedule

NESTING = "nesting"
_ADD_CHARACTERISTIC = (
    "Nesting rests on demand elasticities that differ across products, unless instruments= has a "
    "characteristic that shifts each product's own demand. Add one."
)
_DROP_CHARACTERISTICS = (
    "Leave out of instruments= the terms that differ across a firm's products, and the revenue "
    "equation will estimate nesting."
)


@dataclass(frozen=True)
class _DemandTerms:
    """The terms of instruments=, sorted by whether they differ across a firm's products."""

    shifters: Array  # (N, q) of the firm's costs
    characteristics: Array  # (N, c)
    names: tuple[str, ...]  # for the summary

    @classmethod
    def of(cls, family: CCL, sample: Sample, lines: ProductRows) -> _DemandTerms:
        """Where no term is the firm's own, the default shifters of its costs serve."""
        given = np.zeros((len(sample), 0)) if sample.instruments is None else sample.instruments
        by_product = np.array([lines.years.varies(term).any() for term in given.T], dtype=bool)
        labels = np.array(sample.names.instruments, dtype=object)
        shifters = given[:, ~by_product]
        of_firm = tuple(labels[~by_product])
        if not of_firm:
            by_firm, of_firm = cost_shifters(family, sample.names, lines.inputs)
            shifters = by_firm[lines.years.of_row]
        of_others = (f"the other products' {name}" for name in labels[by_product])
        names = tuple(f"{name} (demand)" for name in (*of_firm, *of_others))
        return cls(shifters, given[:, by_product], names)


def _of_other_products(
    characteristics: Array, lines: ProductRows, cell: Ints, group: Ints
) -> Array:
    """(N, c): their distances from the product-year's mean, summed with their typical shares."""
    shares = typical_shares(lines.revenue, lines.years, group)
    weighted = np.zeros_like(characteristics)
    for j, values in enumerate(characteristics.T):
        known = np.isfinite(values)
        gaps = values[known] - group_means(values[known], cell[known])
        weighted[known, j] = shares[known] * gaps
    return columns(*(lines.years.total(x)[lines.years.of_row] - x for x in weighted.T))


def _net_of_controls(values: Array, controls: Array, cell: Ints, group: Ints) -> Array:
    """`values` (n, k) less product-year effects, and less each group's own fit on the controls."""
    absorber = Absorber(renumber(cell)[:, None])
    values = absorber.demean(values)
    if not controls.shape[1]:
        return values
    within = absorber.demean(controls)
    for g in np.unique(group):
        own = group == g
        basis = orthonormal(within[own], variation(controls[own]) + 1e-14 * own.sum())
        values[own] -= basis @ (basis.T @ values[own])
    return values


class NestedCurves(MarkupSchedule):
    """The line a_n = b_n + phi d_n. Its one root is 1 + phi, the factor on every markup.

    Private arrays have the n rows with a quantity and all instruments, net of the controls.
    """

    bounds = (0.5, 10.0)  # a nesting of -1 and of 0.9

    def __init__(
        self, family: CCL, sample: Sample, lines: ProductRows, groups: ProductGroups
    ) -> None:
        if lines.years.sizes.max() == 1 and not lines.listed.is_partial.any():
            reason = 'demand="nested" needs firms that make two products at once'
            raise DataError(f"{reason}. Use another demand=, or use glz.", reason=reason)
        terms = _DemandTerms.of(family, sample, lines)
        self.instruments = terms.names
        self.group = groups.group[lines.product]
        self._labels = groups.labels
        self._clusters = int(sample.cluster.max()) + 1
        rows = np.flatnonzero(complete(terms.shifters, terms.characteristics, lines.quantity))
        require_slopes(np.unique(self.group[rows]).tolist(), self._labels)
        self._own_group = self.group[rows]
        self._cluster = sample.cluster[rows]
        cell = product_years(sample)

        def net(values: Array) -> Array:
            controls = terms.characteristics[rows]
            return _net_of_controls(values[rows], controls, cell[rows], self._own_group)

        variables = columns(lines.revenue, lines.firm_revenue(lines.revenue), lines.quantity)
        self._revenue, self._firm_revenue, self._quantity = net(variables).T
        self._set_index(net(terms.shifters), terms.shifters[rows], cell[rows])
        self.b = self._slopes_of(self._revenue)
        self._d = self._slopes_of(self._firm_revenue)

        self._others: Array | None = None  # the one instrument for phi
        self.fixed = np.full(1, np.nan)
        if terms.characteristics.shape[1]:
            others = _of_other_products(terms.characteristics, lines, cell, self.group)
            self.fixed[0] = 1 + self._phi_from(net(others))
        self.movable = self._others is None

    def _set_index(self, shifters: Array, raw: Array, cell: Ints) -> None:
        """All shifters act through the firm's marginal cost, so one index of them loses little."""
        basis = orthonormal(shifters, variation(raw) + 1e-14 * len(raw))
        if not basis.shape[1]:
            require_slopes([], self._labels)
        weights = self._quantity @ basis
        self._left_over = basis @ left_null_space(weights[:, None])
        index = (basis @ weights)[:, None]
        count = len(self._labels)
        self._index = GroupedInstruments(index, self._own_group, count, cell, self._cluster)

    def _slopes_of(self, outcome: Array) -> Array:
        found = self._index.regress(outcome, self._quantity, pooled=False)
        require_slopes(found.groups, self._labels)
        return found.slopes

    @property
    def _d_errors_d_phi(self) -> Array:
        """The part of the firm's log revenue that does not follow the product's quantity."""
        return self._firm_revenue - self._d[self._own_group] * self._quantity

    def _errors(self, phi: float) -> Array:
        separate = self._revenue - self.b[self._own_group] * self._quantity
        return separate + phi * self._d_errors_d_phi

    def _phi_from(self, others: Array) -> float:
        """The phi at which the errors are unrelated to the other products' characteristics."""
        self._others = others @ solve_least_squares(others, self._d_errors_d_phi)
        explained = self._others @ self._d_errors_d_phi
        phi = -(self._others @ self._errors(0)) / explained if explained > 0 else np.nan
        least, most = self.bounds
        if not least < 1 + phi < most:
            reason = "The characteristics of a firm's other products do not identify nesting"
            message = f"{reason}: they barely move its revenue. {_DROP_CHARACTERISTICS}"
            raise DataError(message, reason=reason)
        return float(phi)

    @property
    def root_labels(self) -> list[str]:
        return [NESTING]

    def guesses(self) -> list[float]:
        return [1.0, 1.3]

    def inverse_markups(self, roots: Array, b: Array) -> Array:
        return (b + (roots[0] - 1) * self._d) / roots[0]

    def jacobians(self, roots: Array, b: Array) -> tuple[Array, Array]:
        return (self._d - b)[:, None] / roots[0] ** 2, np.full(len(b), 1 / roots[0])

    def _at(self, phi: float) -> SlopeInference:
        """About the slopes b + phi d, with phi taken as known."""
        gross = self._revenue + phi * self._firm_revenue
        slopes = self._index.regress(gross, self._quantity, pooled=False)
        return slopes.infer(self._clusters, jackknife=True)  # a rare product has few firms

    def on_b(self, roots: Array) -> Array:
        """It stands for the error in phi d too, since only their sum matters."""
        return self._at(roots[0] - 1).influence

    def _scores(self, z: Array, errors: Array, on_slopes: Array) -> Array:
        """(G, q): each cluster's part of z'errors, with its effect through the slopes."""
        d_moments = group_sums(z * self._quantity[:, None], self._own_group, len(self.b))
        own = group_sums(z * errors[:, None], self._cluster, self._clusters)
        return own - on_slopes @ d_moments

    @staticmethod
    def nesting(roots: Array) -> float:
        """delta = 1 - 1 / (1 + phi)."""
        return float(1 - 1 / roots[0])

    def on_nesting(self, roots: Array, of_revenue_step: Array) -> Array:
        """(G,): the influence on delta, given that of the revenue step (G, 1) on the root."""
        return (self._on_root() + of_revenue_step[:, 0]) / roots[0] ** 2

    def _on_root(self) -> Array:
        """(G,): the influence on 1 + phi where the characteristics fix it, and otherwise zero."""
        if self._others is None:
            return np.zeros(self._clusters)
        errors = self._errors(self.fixed[0] - 1)
        scores = self._scores(self._others[:, None], errors, self.on_b(self.fixed))
        return -scores[:, 0] / (self._others @ self._d_errors_d_phi)

    def _strength_of_others(self, others: Array) -> float:
        """The first-stage F of phi. The instrument is the first stage's fitted value."""
        residual = self._d_errors_d_phi - others
        scores = np.bincount(self._cluster, others * residual)
        return float((others @ others) ** 2 / (scores @ scores))

    def _agreement(self, phi: float, on_slopes: Array) -> Test | None:
        """Whether all shifters trace the same curves, as they do if none goes with quality."""
        return uncentered_hansen(self._scores(self._left_over, self._errors(phi), on_slopes))

    def influence(self, roots: Array, b: Array, checks: InputPriceChecks) -> Array:
        phi = roots[0] - 1
        found = self._at(phi)
        labels = [f"demand_elasticity[{label}]" for label in self._labels]
        strength = dict(zip(labels, found.strength, strict=True))
        if self._others is not None:
            strength[NESTING] = self._strength_of_others(self._others)
        leaning = labels if self._can_lean(b, range(len(b)), found.strength) else ()
        checks.step("demand", strength, self._agreement(phi, found.influence), leaning)
        d_a_d_root, d_a_d_b = self.jacobians(roots, b)
        return found.influence * d_a_d_b + np.outer(self._on_root(), d_a_d_root)

    def _curves_differ(self, roots: Array) -> bool:
        slopes = self.b + (roots[0] - 1) * self._d
        if len(slopes) == 1:
            return False
        on_slopes = self.on_b(roots)
        variance = covariance(on_slopes[:, 1:] - on_slopes[:, :1])
        return not wald("", slopes[1:] - slopes[0], variance).pvalue > DISTINCT

    def report_weakness(self, roots: Array, checks: InputPriceChecks) -> None:
        """Say what to do where nesting is weakly identified. Both steps must have reported."""
        step = "revenue" if self._others is None else "demand"
        remedy = _ADD_CHARACTERISTIC if self._others is None else _DROP_CHARACTERISTICS
        strength = checks.diagnostics["steps"][step]["first_stage_f"].get(NESTING, np.inf)
        if not strength >= WEAK_F:
            last = max(j for j, x in enumerate(checks.doubts) if x.code == "weak-instruments")
            checks.doubts[last] = checks.doubts[last]._within("{doubt} {remedy}", remedy=remedy)
        elif self._others is None and not self._curves_differ(roots):
            wording = "The products' demand elasticities cannot be told from each other. {remedy}"
            checks.doubts.append(Doubt("weak-identification", wording, remedy=remedy))
