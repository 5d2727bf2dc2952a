"""An equation for each product, or for all, with one covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._contract.estimate import Diagnostics, Estimate, MotionEstimate, ParameterBlock, Solution
from ..._core.arrays import Array, Ints
from ..._core.pairs import Pairs
from ..._core.sample import Sample
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.errors import DataError
from ..._output.by_product import ByProduct, ProductRow
from ..._stages.products.kinds import Kinds, ThinKindError, fit_kinds
from ..._stages.products.product_doubts import by_cause
from .model import Frontier
from .options import DPSW
from .others import Others
from .product_fit import ProductFit


@dataclass(frozen=True)
class Start:
    others: Others
    kinds: Kinds
    points: list[Array]
    controls: Ints  # those that the equations keep
    motion: list[Ints]  # the terms that each law keeps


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
    def __init__(self, family: DPSW, sample: Sample, start: Start | None = None) -> None:
        self._family = family
        self._sample = sample
        self._start = start
        self._others = start.others if start else Others.of(family, sample)
        self._joined = self._others.joined(sample)
        self._controls = start.controls if start else _identified_controls(sample, family.shock)
        if start or family.common:
            self._kinds, self._fits = self._fit(start.kinds if start else Kinds.one(sample))
        else:
            least = 0 if self._others.apart else family.min_obs
            self._kinds, self._fits = fit_kinds(sample, least, self._fit)
        for name in family.root or ():
            require_choice("root", name, [name for fit in self._fits for name in fit.names])

    def _fit(self, kinds: Kinds) -> tuple[Kinds, list[ProductFit]]:
        sample = self._sample
        names = self._sample.names
        fits = []
        assert sample.product is not None
        for j, label in enumerate(kinds.labels):
            if not len(rows := np.flatnonzero(kinds.of_product[sample.product] == j)):
                raise DataError("A product is missing from the draw.")
            words = names.inputs + self._others.names(sample, sample.product[rows[0]])
            words += tuple(names.controls[i] for i in self._controls)
            start, lines = self._start.points[j] if self._start else None, self._joined.part(rows)
            kept = self._start.motion[j] if self._start else None
            try:
                fits.append(
                    ProductFit(
                        self._family,
                        lines,
                        len(names.free),
                        words,
                        label,
                        start,
                        self._controls,
                        kept,
                    )
                )
            except DataError as error:
                raise ThinKindError(
                    f"{error}{f' The product is {label!r}.' * bool(label)}", label
                ) from None
        return kinds, fits

    def _split(self, parts: list[Array]) -> tuple[Array, Array]:
        """Along the last axis, into all the parameters and all the laws' coefficients."""
        count = len(self._fits[0].equation.names)
        return np.hstack([x[..., :count] for x in parts]), np.hstack(
            [x[..., count:] for x in parts]
        )

    def _names(self) -> tuple[tuple[str, ...], ...]:
        return tuple(
            tuple(x.tolist()) for x in self._split([np.array(f.names) for f in self._fits])
        )

    def point(self) -> tuple[Array, dict[str, float]]:
        params, laws = self._split([fit.root.point for fit in self._fits])
        return params, dict(zip(self._names()[1], laws.tolist(), strict=True))

    def estimate(self) -> Estimate:
        family = self._family
        sample = self._sample
        fits = self._fits
        names = self._sample.names
        reports = {fit.label: fit.report(int(sample.cluster.max()) + 1) for fit in fits}
        points = [fit.root.point for fit in fits]
        parts = tuple(fit.model() for fit in fits)
        influence = self._split([report[0] for report in reports.values()])
        params, laws = map(ParameterBlock, self._names(), self._split(points), influence)
        rows = sum(len(fit.equation.pairs.current) for fit in fits)
        doubts = {label: report[2] for label, report in reports.items()}
        lagged = dict.fromkeys(f"lag({name})" for name in names.inputs + names.third_part)
        motion = [fit.equation.kept for fit in fits]
        start = Start(self._others, self._kinds, points, self._controls, motion)
        how = "each by itself" if self._others.apart else "as one index"
        return Estimate(
            params,
            Frontier(self._others, parts),
            MotionEstimate(laws, parts[0].law if family.common else None, rows),
            partial(DPSWSolution, family, start=start),
            converged=all(fit.equation.solves(fit.root) for fit in fits),
            instruments=(
                *(names.instruments or (*names.state, *lagged, *["their lags"] * family.shock)),
                "all outputs, lagged twice" if family.shock else "all outputs, lagged",
            ),
            diagnostics=self._diagnostics({label: report[1] for label, report in reports.items()}),
            doubts=doubts[""] if family.common else by_cause(doubts),
            roots=tuple(row for fit in fits for row in fit.table()),
            mean_elasticities=False,
            facts=(("Other outputs", how), *self._kinds.facts("coefficients")),
            by_product=None if family.common or self._others.apart else self._table(),
        )

    def _diagnostics(self, found: dict[str, Diagnostics]) -> Diagnostics:
        strength = {
            name: found[fit.label]["first_stage_f"][word]
            for fit in self._fits
            for word, name in zip(fit.words, fit.names, strict=True)
            if found[fit.label]
        }
        rare = dict.fromkeys(self._kinds.rare, self._kinds.home)
        out: Diagnostics = {"first_stage_f": strength, "rare_products": rare}
        if tests := {
            x: one["overidentification"] for x, one in found.items() if "overidentification" in one
        }:
            out["overidentification_by_product"] = tests
        return out

    def _table(self) -> ByProduct:
        count = len(self._fits[0].equation.names)
        rows = (ProductRow(f.label, "", len(f.lines), f.names[: count + 1]) for f in self._fits)
        return ByProduct((*self._fits[0].words[:count], "persistence"), tuple(rows))
