"""The estimator: an equation for each product, or one for all, with one covariance.

q_jt = beta_j'x_t + gamma_j q_{-jt} + omega_jt + shock,    omega_jt = rho_j omega_{j,t-1} + xi_jt
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._contract.estimate import (
    Diagnostics,
    Estimate,
    Findings,
    MotionEstimate,
    ParameterBlock,
    Solution,
)
from ..._core.arrays import Array, Ints
from ..._core.pairs import Pairs
from ..._core.sample import Sample
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.check import worst_by_code
from ..._diagnostics.doubt import merged_by_code
from ..._diagnostics.errors import DataError
from ..._output.by_product import ByProduct, ProductRow
from ..._stages.instruments import OVERIDENTIFICATION
from ..._stages.products.kinds import Kinds, ThinKindError, absorbing_products, fit_kinds
from .checks import product_findings
from .equation import ProductEquation, ProductTerms
from .model import Frontier
from .options import DPSW
from .other_outputs import OtherOutputs
from .product_fit import ProductFit


@dataclass(frozen=True)
class DPSWStart:
    """What a bootstrap draw takes over from the fit of the whole sample."""

    others: OtherOutputs
    kinds: Kinds
    controls: Ints  # those that the equations keep
    points: list[Array]  # each equation's root
    motion: list[Ints]  # the terms that each equation's law of motion keeps


def _identified_controls(sample: Sample, shock: bool) -> Ints:
    """A shock calls for second lags, so the equations start a period later than the design's."""
    twice = sample.lag(sample.lag(sample.output))
    if not (shock and sample.control_cells and np.isfinite(twice).any()):
        return np.arange(len(sample.names.controls))
    needed = [sample.motion, twice]
    if sample.instruments is not None:
        needed.append(sample.instruments)
    return Pairs.of(sample, *needed).identified_controls(sample)


class DPSWSolution(Solution):
    def __init__(self, family: DPSW, sample: Sample, start: DPSWStart | None = None) -> None:
        self._family = family
        self._sample = sample
        self._start = start
        self._others = start.others if start else OtherOutputs.of(family, sample)
        self._with_others = self._others.joined(sample)
        self._controls = start.controls if start else _identified_controls(sample, family.shock)
        self._kinds, self._fits = self._fit_products()
        for name in family.root or ():
            require_choice("root", name, [name for fit in self._fits for name in fit.names])

    def _fit_products(self) -> tuple[Kinds, list[ProductFit]]:
        """Settle which products share an equation, and fit each equation."""

        def fit_all(kinds: Kinds) -> tuple[Kinds, list[ProductFit]]:
            return kinds, [self._fit_kind(kinds, j) for j in range(len(kinds.labels))]

        if self._start:
            return fit_all(self._start.kinds)
        if self._family.common:
            return fit_all(Kinds.one(self._sample))
        least = 0 if self._others.apart else self._family.min_obs
        return fit_kinds(self._sample, least, fit_all)

    def _fit_kind(self, kinds: Kinds, j: int) -> ProductFit:
        product = self._sample.product
        assert product is not None
        label = kinds.labels[j]
        rows = np.flatnonzero(kinds.of_product[product] == j)
        if not len(rows):
            reason = "A product is missing from the draw"
            raise DataError(f"{reason}.", reason=reason)
        lines = absorbing_products(self._with_others.part(rows))
        terms = self._terms(product[rows[0]])
        point = self._start.points[j] if self._start else None
        kept_motion = self._start.motion[j] if self._start else None
        try:
            equation = ProductEquation(lines, terms, self._family.shock, kept_motion)
            return ProductFit(self._family, equation, label, point)
        except DataError as error:
            which = f" The product is {label!r}." if label else ""
            raise ThinKindError(f"{error}{which}", label, reason=error._reason) from None

    def _terms(self, product: int) -> ProductTerms:
        names = self._sample.names
        others = self._others.names(self._sample, product)
        controls = tuple(names.controls[i] for i in self._controls)
        return ProductTerms(names.inputs + others + controls, len(names.free), self._controls)

    @property
    def _width(self) -> int:
        """The length of b, which is the same in every equation."""
        return len(self._fits[0].equation.terms.names)

    def _split(self, by_fit: list[Array]) -> tuple[Array, Array]:
        """All equations' b, and all their (rho, gamma), each joined along the last axis."""
        on_params = np.hstack([x[..., : self._width] for x in by_fit])
        on_laws = np.hstack([x[..., self._width :] for x in by_fit])
        return on_params, on_laws

    def _names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        params = tuple(name for fit in self._fits for name in fit.names[: self._width])
        laws = tuple(name for fit in self._fits for name in fit.names[self._width :])
        return params, laws

    def point(self) -> tuple[Array, dict[str, float]]:
        params, laws = self._split([fit.root.values for fit in self._fits])
        _, law_names = self._names()
        return params, dict(zip(law_names, laws.tolist(), strict=True))

    def estimate(self) -> Estimate:
        family = self._family
        fits = self._fits
        clusters = int(self._sample.cluster.max()) + 1
        influences = [fit.influence(clusters) for fit in fits]
        found = self._findings(influences)
        names, law_names = self._names()
        values, law_values = self._split([fit.root.values for fit in fits])
        on_params, on_laws = self._split(influences)
        parts = tuple(fit.model() for fit in fits)
        motion = MotionEstimate(
            ParameterBlock(law_names, law_values, on_laws),
            parts[0].law if family.common else None,
            sum(len(fit.equation.rows.current) for fit in fits),
        )
        how = "each by itself" if self._others.apart else "as one index"
        return Estimate(
            ParameterBlock(names, values, on_params),
            Frontier(self._others, parts),
            motion,
            partial(DPSWSolution, family, start=self._as_start()),
            converged=all(fit.solved for fit in fits),
            instruments=self._instrument_names(),
            diagnostics=found.diagnostics,
            doubts=found.doubts,
            checks=found.checks,
            roots=tuple(row for fit in fits for row in fit.root_table()),
            mean_elasticities=False,
            facts=(("Other outputs", how), *self._kinds.facts("coefficients")),
            by_product=None if family.common or self._others.apart else self._table(),
        )

    def _as_start(self) -> DPSWStart:
        points = [fit.root.minimum.point for fit in self._fits]
        motion = [fit.equation.kept_motion for fit in self._fits]
        return DPSWStart(self._others, self._kinds, self._controls, points, motion)

    def _instrument_names(self) -> tuple[str, ...]:
        names = self._sample.names
        lagged = dict.fromkeys(f"lag({name})" for name in names.inputs + names.third_part)
        default = (*names.state, *lagged)
        if self._family.shock:
            return (*(names.instruments or (*default, "their lags")), "all outputs, lagged twice")
        return (*(names.instruments or default), "all outputs, lagged")

    def _findings(self, influences: list[Array]) -> Findings:
        """One doubt for each cause, and for each assumption the product that fares worst."""
        by_label = {
            fit.label: product_findings(fit, influence)
            for fit, influence in zip(self._fits, influences, strict=True)
        }
        if self._family.common:  # there is no product to name
            doubts = by_label[""].doubts
        else:
            doubts = merged_by_code({label: found.doubts for label, found in by_label.items()})
        checks = worst_by_code({label: found.checks for label, found in by_label.items()})
        return Findings(self._diagnostics(by_label), doubts, checks)

    def _diagnostics(self, by_label: dict[str, Findings]) -> Diagnostics:
        strength: dict[str, float] = {}
        tests = {}
        for fit in self._fits:
            found = by_label[fit.label]
            if f_by_term := found.diagnostics.get("first_stage_f"):
                pairs = zip(fit.names, fit.terms, strict=True)
                strength |= {name: f_by_term[term] for name, term in pairs}
            for check in found.checks:
                if check.assumption == OVERIDENTIFICATION:
                    tests[fit.label] = check.test
        rare = dict.fromkeys(self._kinds.rare, self._kinds.home)
        diagnostics: Diagnostics = {"first_stage_f": strength, "rare_products": rare}
        if tests:
            diagnostics["overidentification_by_product"] = tests
        return diagnostics

    def _table(self) -> ByProduct:
        rows = tuple(
            ProductRow(fit.label, "", len(fit.equation.lines), fit.names[: self._width + 1])
            for fit in self._fits
        )
        return ByProduct((*self._fits[0].terms[: self._width], "persistence"), rows)
