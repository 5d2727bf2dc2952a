"""The results of ccl, and the analyses that follow it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from ..._analyses.fits import Fits, Generated
from ..._core.arrays import Ints
from ..._data.design.variables import Variable
from ..._data.table.table import Data
from ..._diagnostics.arguments import Named, RandomSeed, require_choice
from ..._diagnostics.errors import FormulaError
from ..._inference.bootstrap import Resampling
from ..._output.canvas import Axes
from ..._records import UNSAVED, record
from ..._results.groups import GroupResults
from ..._results.results import Results
from ..._stages.input_prices.results import MaterialsAnalyses, MaterialsResults
from ..._storage.disclosure.levels import Memory
from ..._storage.disclosure.rule import DisclosureRule
from .counterfactual.analysis import run_counterfactual
from .counterfactual.results import Counterfactual
from .exhibits import DerivedEstimates, draw_tradeoff, revenue_slopes, within_product_years
from .fitted import FittedIndustry
from .model import CCLModel
from .options import CCL
from .solution import CCLWorking
from .spillovers.analysis import estimate_spillovers
from .spillovers.results import Spillovers


def _fitted(fits: Fits, analysis: str) -> list[tuple[FittedIndustry, Ints]]:
    """What the pooled analyses take from each fit, with its rows in the whole table."""
    if fits.window:
        raise FormulaError(f"Windows overlap, so {analysis}() cannot pool them. Ask one of them.")
    return [(cast("CCLResults", one.fit)._industry, one.rows) for one in fits.members()]


def _shocked_products(fits: Fits, product: Any) -> list[Hashable | None]:
    """The product that gets the shock in each fit. None stands for the reference product."""
    if product is None or not fits.by:
        return [product] * len(fits.by_label)
    chosen = dict(product.items()) if isinstance(product, Named) else None
    if chosen is None or not set(chosen) <= set(fits.by_label):
        raise FormulaError(
            "With by=, product takes a mapping from group to product, such as "
            f"{{{next(iter(fits.by_label))!r}: ...}}. "
            "Other groups' reference products get the shock."
        )
    return [chosen.get(label) for label in fits.by_label]


class CCLAnalyses(MaterialsAnalyses):
    """What ccl adds. Under by=, `spillovers` and `counterfactual` pool the groups."""

    _generated: ClassVar[Mapping[str, Generated]] = {
        **MaterialsAnalyses._generated,
        "quality": partial(CCLModel.quality, kind="net"),
    }

    def quality(self, data: Data = None, kind: str = "net") -> pd.Series:
        """Log quality: log quantity plus the demand elasticity times log price.

        `kind="net"` takes the firm-year's common shock out of prices, and "total" leaves it in.
        Under nested demand the price is as if the firm's products did not compete. With `quality=`
        it is that column.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.
        kind
            "net" or "total".

        Returns
        -------
        pandas.Series
            In logs. With the table's index and order, and NaN where undefined.
        """
        require_choice("kind", kind, ["net", "total"])
        return self._as_list().series("quality", data, partial(CCLModel.quality, kind=kind))

    def marginal_costs(
        self, data: Data = None, kind: str = "net", *, log: bool = True
    ) -> pd.Series:
        """Price over the markup, in logs unless `log` is False. `kind` is as for `quality`.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.
        kind
            "net" or "total".
        log
            Whether to give logs.

        Returns
        -------
        pandas.Series
            Money for one unit of the product, or its log. With the table's index and order, and NaN
            where undefined.
        """
        require_choice("log", log, [True, False])
        require_choice("kind", kind, ["net", "total"])
        costs = partial(CCLModel.marginal_costs, kind=kind)
        logs = self._as_list().series("marginal_cost", data, costs)
        return logs if log else np.exp(logs)

    def revenue_slopes(self) -> DerivedEstimates | dict[Hashable, DerivedEstimates]:
        """The slopes of the reference product's log revenue on each other's, as in Table A5.

        They are those of equation (35) at the fit's estimates. The result has `params`, `bse` and
        `conf_int()`, and goes into `prodfn.table`. Under by= there is one for each group.

        Returns
        -------
        DerivedEstimates or dict
            The slopes, or under by= a mapping from group to them.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.ccl(300, 6, products=3)
        >>> res = prodfn.fit(df.attrs["formula"], df, "ccl", **df.attrs["arguments"])
        >>> res.revenue_slopes().params.round(1).to_dict()
        {'revenue_slope[p2]': 0.4, 'revenue_slope[p3]': 0.1}
        """
        fits = self._as_list()
        found = {}
        for label, one in fits.by_label.items():
            fit = cast("CCLResults", one)
            reference = fit._diagnostics["reference"]
            found[label] = revenue_slopes(fit, fit._model.transformation, reference, fit.doubts)
        return found if fits.by else found[None]

    def plot_tradeoff(self, data: Data = None, *, ax: Axes = None) -> Axes:
        """Draw TFPQ against quality within products and periods, as in the paper's Figure A5.

        For the slope with its standard error, use `regress`.

        Parameters
        ----------
        data
            Another table with the same columns. By default, the fit's.
        ax
            The matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.ccl(300, 6)
        >>> res = prodfn.fit(df.attrs["formula"], df, "ccl", **df.attrs["arguments"])
        >>> ax = res.plot_tradeoff()
        """
        gaps = self._as_list().frame(data, within_product_years, ["quality", "productivity"])
        return draw_tradeoff(gaps, ax)

    def spillovers(
        self,
        *,
        product_effects: bool = True,
        deflator: Variable = None,
        motion: str | Sequence[str] | None = (),
        reps: int = 0,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Spillovers:
        """Estimate the persistence of efficiency, the cost of quality, and spillovers.

        Parameters
        ----------
        product_effects
            Whether to take out each product's level. Without them the equation is the paper's, and
            its estimates depend on the units in which products are measured.
        deflator
            A column or a term with the price index in levels, or 1 for real revenue. Without it,
            controls absorb any price level, at some cost in precision.
        motion
            Terms for decisions that shift efficiency and precede its innovation, as "lag(RD)".
        reps, seed
            The number of bootstrap draws and their seed. With none, standard errors are analytic.
            Both kinds carry the error of the fit itself. That of `across_firms` is always analytic.
        n_jobs, progress
            As for `prodfn.fit`.

        Returns
        -------
        Spillovers
            The four columns of the paper's table, with the full specification's `params`.
        """
        resampling = Resampling(reps, seed, n_jobs, progress)
        fitted = [each for each, _ in _fitted(self._as_list(), "spillovers")]
        return estimate_spillovers(fitted, product_effects, deflator, motion, resampling)

    def counterfactual(
        self,
        product: Hashable | Mapping[Any, Hashable] | None = None,
        shock: float = 0.01,
        *,
        spillovers: Spillovers | Mapping[str, float] | None = None,
        revenue_unit: float | None = None,
        deflator: Variable = None,
        reps: int = 100,
        seed: RandomSeed = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Counterfactual:
        """Raise one product's efficiency in every firm, and let firms choose again next period.

        Parameters
        ----------
        product
            By default, the reference product. Under by=, a mapping from group to product.
        shock
            The rise in log technical efficiency.
        spillovers
            The result of `spillovers()`, which is also the default, or your own values for
            "persistence", "across_firms" and "within_firm", which are taken as known.
        revenue_unit
            The amount of money that counts as one in the weights of a firm's TFPR. By default the
            geometric mean of product revenue, so that results do not depend on the currency. The
            paper's formula is `revenue_unit=1`.
        deflator
            As for `spillovers`. Without it, the effects add up each year's own money.
        reps, seed
            The number of bootstrap draws, or 0 for no standard errors, and their seed.
        n_jobs, progress
            As for `prodfn.fit`.

        Returns
        -------
        Counterfactual
            With the `effects` on welfare and TFPR, their `bse`, and each row's `outcomes()`.
        """
        resampling = Resampling(reps, seed, n_jobs, progress)
        fits = self._as_list()
        fitted = _fitted(fits, "counterfactual")
        products = _shocked_products(fits, product)
        index = fits.table().index
        return run_counterfactual(
            fitted, index, products, shock, spillovers, revenue_unit, deflator, resampling
        )


@record("results ccl")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CCLResults(MaterialsResults, CCLAnalyses):
    """A ccl fit: `Results`, with quality, costs, spillovers and counterfactuals.

    `productivity()` is TFPQ. Its further kinds are "tfpr", which counts quality, and "firm_tfpr",
    which is the same on all of a firm-year's rows.
    """

    family: CCL
    _model: CCLModel
    _working: CCLWorking | None = field(default=None, metadata=UNSAVED)

    @property
    def _industry(self) -> FittedIndustry:
        design = self._design
        key = self._values.tobytes()
        assert self._working is not None
        return FittedIndustry(
            self.family, design, design.sample, self._model, self._working, self.doubts, key
        )

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Results:
        model = self._model
        lagged = rule.sample.back > 0
        if model.inverse_markups is not None:
            names = [name for name in self._names if name.startswith("demand_elasticity[")]
            kinds = self._industry.working.influence.group
            model = replace(
                model, inverse_markups=rule.by_kind(model.inverse_markups, kinds, names)
            )
        first, later = (
            None if x is None else rule.by_product(x, rows=lagged)
            for x in (model.first_intercepts, model.intercepts)
        )
        weights, shifts = (
            None if x is None else rule.by_product(x)
            for x in (model.quality_weights, model.quantity_shifts)
        )
        model = replace(model, first_intercepts=first, intercepts=later)
        model = replace(model, quality_weights=weights, quantity_shifts=shifts)
        return Results._without_thin_figures(replace(self, _model=model), rule, memory)


class CCLGroupResults(GroupResults, CCLAnalyses, of=CCLResults):
    """The fits of ccl with `by=` or `window=`."""
