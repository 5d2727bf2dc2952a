"""The results of ccl, and the analyses that follow it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.records import UNSAVED, record
from ..._core.sample import Sample
from ..._design.table import Data
from ..._errors import (
    FormulaError,
    Named,
    is_number,
    listing,
    require_choice,
    require_positive,
    warn,
)
from ..._inference.bootstrap import Draws, Resampling, split_firms
from ..._inference.gmm import covariance
from ..._inference.parallel import steady_arithmetic
from ..._output.layout import Facts
from ..prices.dynamics import Candidate
from ..prices.results import MaterialsResults
from .analyses import Counterfactual, Specification, Spillovers
from .counterfactual import Economy, Shock
from .model import CCLModel
from .products import product_code
from .redraw import CounterfactualDraw, SpilloverDraw
from .solution import Working
from .spillovers import COLUMNS, NAMES, Evolution

_SLOPES = ("persistence", "across_firms", "within_firm")


def _draw_doubts(draws: Draws | None) -> tuple[str, ...]:
    if draws is None:
        return ()
    if draws.many_failed:
        reasons = listing(f"{why.lower()} ({count})" for why, count in draws.failures.items())
        return (
            f"{draws.failed} of {len(draws.values)} bootstrap draws failed: {reasons}. The "
            "standard errors rest on the others and may be too small.",
        )
    if draws.dominated(draws.values.shape[1]):
        return (
            "A few extreme draws dominate some standard errors, a sign of weak identification.",
        )
    return ()


def _own_slopes(given: object) -> Array:
    values = dict(given.items()) if isinstance(given, Named) else {}
    slopes = [values.get(name) for name in _SLOPES]
    if not (all(map(is_number, slopes)) and set(values) <= set(NAMES)):
        raise FormulaError(
            "spillovers takes the result of spillovers(), or a mapping that gives a number for "
            f"each of {listing(map(repr, _SLOPES))}."
        )
    return np.array(slopes, dtype=float)


@record("results ccl")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CCLResults(MaterialsResults):
    """A ccl fit: `Results`, with quality, costs, spillovers and counterfactuals.

    `productivity()` is TFPQ. Its further kinds are "tfpr", which counts quality, and "firm_tfpr",
    which is the same on all of a firm-year's rows.
    """

    _model: CCLModel
    _working: Working | None = field(default=None, metadata=UNSAVED)
    _row_outputs: ClassVar[tuple[str, ...]] = (
        *MaterialsResults._row_outputs,
        "quality",
        "marginal_costs",
    )

    @property
    def _kept(self) -> Working:
        assert self._working is not None
        return self._working

    def _redrawn(
        self, resampling: Resampling, work: Callable[[Sample], Array], width: int
    ) -> Draws | None:
        if not resampling.reps:
            return None
        if split_firms(sample := self._sample):
            raise FormulaError(
                "The bootstrap draws whole firms, but the fit's clusters change within firms. Fit "
                "with one cluster for each firm, or pass reps=0."
            )
        return resampling(work, sample, width, self.family._strata(sample))

    @property
    def _inherited(self) -> tuple[str, ...]:
        return ("The fit that this builds on gave warnings. See its summary.",) * bool(self.doubts)

    def quality(self, data: Data = None, kind: str = "net") -> pd.Series:
        """Log quality: log quantity plus the demand elasticity times log price.

        `kind="net"` takes the firm-year's common shock out of prices, and "total" leaves it in.
        """
        require_choice("kind", kind, ["net", "total"])
        return self._series_of("quality", data, lambda x: self._model.quality(x, kind))

    def marginal_costs(
        self, data: Data = None, kind: str = "net", *, log: bool = True
    ) -> pd.Series:
        """Price over the markup, in logs unless `log` is False. `kind` is as for `quality`."""
        require_choice("log", log, [True, False])
        require_choice("kind", kind, ["net", "total"])
        logs = self._series_of("marginal_cost", data, lambda x: self._model.marginal_costs(x, kind))
        return logs if log else np.exp(logs)

    def spillovers(
        self,
        *,
        product_effects: bool = True,
        reps: int = 0,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Spillovers:
        """Estimate the persistence of efficiency, the cost of quality, and spillovers.

        Parameters
        ----------
        product_effects
            Whether to take out each product's level. Without them the equation is the paper's, and
            its estimates depend on the units in which products are measured.
        reps, seed
            The number of bootstrap draws and their seed. With none, standard errors are analytic.
            Both kinds carry the error of the fit itself.
        n_jobs, progress
            As for `prodfn.fit`.
        """
        require_choice("product_effects", product_effects, [True, False])
        resampling = Resampling(reps, seed, n_jobs, progress).checked(2 if reps else 0)
        sample, model, kept = self._sample, self._model, self._kept
        with steady_arithmetic():
            evolution = Evolution(sample, model, product_effects)
            fits = [evolution.fit(column) for column in COLUMNS]
            reports = [evolution.report(fit, kept.uncertainty) for fit in fits]
            ends = np.cumsum([len(fit.values) for fit in fits])
            near = tuple(fit.chosen for fit in fits)
            work = SpilloverDraw(kept.follow, product_effects, near)
            draws = self._redrawn(resampling, work, int(ends[-1]))
            found = []
            for (block, checks), end in zip(reports, ends, strict=True):
                part = slice(end - len(block.names), end)
                cov = draws.covariance(part) if draws else covariance(block.influence)
                doubts = (*self._inherited, *checks.doubts, *_draw_doubts(draws))
                diagnostics = checks.diagnostics["steps"]["spillover"]
                found.append((block.names, block.values, cov, doubts, diagnostics))
        for doubt in doubts:
            warn(doubt)
        return Spillovers(
            *found[-1],
            nobs=len(evolution.rows),
            product_effects=product_effects,
            _columns=tuple(Specification(*each) for each in found),
            _facts=Facts(tuple((label and "Column 4", text) for label, text in checks.facts)),
            _draws=draws,
            _solution=near[-1],
            _fit=self._values.tobytes(),
        )

    def counterfactual(
        self,
        product: Hashable | None = None,
        shock: float = 0.01,
        *,
        spillovers: Spillovers | Mapping[str, float] | None = None,
        revenue_unit: float | None = None,
        reps: int = 100,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Counterfactual:
        """Raise one product's efficiency in every firm, and let firms choose again next period.

        Parameters
        ----------
        product
            By default, the reference product.
        shock
            The rise in log technical efficiency.
        spillovers
            The result of `spillovers()`, which is also the default, or your own values for
            "persistence", "across_firms" and "within_firm", which the bootstrap holds fixed.
        revenue_unit
            The amount of money that counts as one in the weights of a firm's TFPR. By default the
            geometric mean of product revenue, so that results do not depend on the currency. The
            paper's formula is `revenue_unit=1`.
        reps, seed
            The number of bootstrap draws, or 0 for no standard errors, and their seed.
        n_jobs, progress
            As for `prodfn.fit`.
        """
        if not is_number(shock):
            raise FormulaError(f"shock must be a change in logs, such as 0.01, not {shock!r}.")
        require_positive("revenue_unit", revenue_unit)
        resampling = Resampling(reps, seed, n_jobs, progress).checked(2 if reps else 0)
        sample, model, kept = self._sample, self._model, self._kept
        assert sample.revenue is not None
        code = kept.reference if product is None else product_code(product, sample, "product")
        unit = sample.revenue.mean() if revenue_unit is None else math.log(revenue_unit)
        change = Shock(code, float(shock), float(unit))
        with steady_arithmetic():
            economy = Economy(sample, model)
            law, effects, inherited = self._law(spillovers)
            slopes = law.slopes if isinstance(law, Candidate) else law
            values = change.effects(economy, slopes)
            work = CounterfactualDraw(kept.follow, change, effects, law)
            draws = self._redrawn(resampling, work, values.size)
            doubts = (*inherited, *_draw_doubts(draws))
        repeated = len(inherited) if spillovers is None else 0  # spillovers() has just given those
        for doubt in doubts[repeated:]:
            warn(doubt)
        return Counterfactual(
            product=sample.names.products[code],
            shock=float(shock),
            doubts=doubts,
            _values=values,
            _slopes=slopes,
            _draws=draws,
            _rows=partial(self._outcomes, change, slopes),
        )

    def _law(self, given: object) -> tuple[Candidate | Array, bool, tuple[str, ...]]:
        given = self.spillovers() if given is None else given
        if not isinstance(given, Spillovers):
            return _own_slopes(given), True, self._inherited
        if given._fit != self._values.tobytes():
            raise FormulaError(
                "These spillovers come from another fit. Pass this fit's, or pass their params to "
                "use them as fixed values."
            )
        return given._solution, given.product_effects, given.doubts

    def _outcomes(self, shock: Shock, slopes: Array, scenario: str) -> tuple[Array, pd.Index]:
        def compute(sample: Sample) -> Array:
            economy = Economy(sample, self._model)
            return economy.outcomes(shock.response(economy, slopes, scenario))

        return self._by_row(None, lambda rows: compute(rows.sample))
