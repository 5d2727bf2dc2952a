"""regress(): its arguments, checked against the fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._contract.estimate import Model
from ..._core.arrays import Array, Ints, shifted
from ..._core.sample import Sample
from ..._data.design.variables import Variable, variable
from ..._data.design.weights import read_weights
from ..._data.panel.panel import Panel
from ..._data.table.labels import categories
from ..._data.table.table import Data, Table
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._inference.bootstrap import Resampling
from ..._inference.parallel import steady_arithmetic
from ..._results.fitted import Fitted
from ..markdowns import Member
from ..markups import MarkupRequest, MarkupRule, warn_once
from .analysis import Analysis
from .first_step import Generated, Stage, fit_clusters, matching_rows, with_generated
from .formula import RegressionFormula
from .problem import Problem
from .results import RegressionResults

_MARKUP_OPTIONS = ("input", "spending", "revenue", "share", "correct", "quantity")


def _productivity(kind: str, model: Model, sample: Sample) -> Array:
    return model.productivity(sample, kind)


def _markup(rule: MarkupRule, share: Array, model: Model, sample: Sample) -> Array:
    return rule(model, sample, share)


def _coarser(fine: Ints, codes: Ints, source: Ints, name: Hashable) -> Ints:
    """The fit's clusters joined into those of `codes`, which are by row of the new table."""
    known = (source >= 0) & (codes >= 0) & (fine[source] >= 0)
    coarse = codes.max() + 1 + np.arange(fine.max() + 1)  # one that the table lacks stays alone
    coarse[fine[source[known]]] = codes[known]
    if (coarse[fine[source[known]]] != codes[known]).any():
        raise DataError(
            f"{name!r} changes within the fit's clusters, whose errors go together. Give each firm "
            "one value, such as its first, or leave out cluster=."
        )
    return np.where(fine >= 0, np.unique(coarse, return_inverse=True)[1][fine], -1)


class Regress(ABC):
    """What results with productivity offer."""

    @property
    @abstractmethod
    def _first(self) -> Fitted: ...

    @property
    @abstractmethod
    def _table(self) -> Table: ...

    @abstractmethod
    def _members(self) -> list[Member]: ...

    def regress(
        self,
        formula: str,
        data: Data = None,
        *,
        instruments: str | None = None,
        endogenous: str | None = None,
        weights: Variable = None,
        cluster: Hashable | None = None,
        kind: str = "net",
        cov: str | None = None,
        reps: int = 200,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
        **markup: Variable,
    ) -> RegressionResults:
        """A regression on this fit's estimates, with standard errors that carry its error.

        Parameters
        ----------
        formula
            Such as ``"productivity ~ export + C(year)"``. Any term may name `productivity` or
            `markup`, and `quality` or `input_price` where the family has them. Categories are
            absorbed. With a bar, as in ``"... ~ C(size) | firm + year"``, only those after it are.
            A row that is alone in a level of an absorbed effect, a singleton, is left out.
        data
            A table with further columns, matched to the fit's rows by firm, period and product.
        instruments, endogenous
            Terms for two-stage least squares: the excluded instruments, and the regressors that
            they are for. The second may be left out where there is one regressor. A term that
            holds an endogenous variable is endogenous too, as ``x:big`` and ``I(x**2)`` hold `x`.
            ``lag(x)`` does not.
        weights
            A column, a term or values. By default, the fit's.
        cluster
            A column whose groups hold whole clusters of the fit. By default, those.
        kind
            Of productivity.
        cov
            "clustered" for analytic errors, or "bootstrap" to draw clusters and repeat both steps.
            By default the first, where it exists: for productivity as the outcome alone, after
            ols, fe, op, lp, acf, wooldridge, gnr or cost_share.
        reps, seed, n_jobs, progress
            As for `prodfn.fit`.
        **markup
            The arguments of `markups`, where the formula names `markup`.
        """
        require_choice("cov", cov, [None, "clustered", "bootstrap"])
        for name in markup:
            require_choice("argument", name, _MARKUP_OPTIONS)
        resampling = Resampling(reps, seed, n_jobs, progress).checked(2)
        read = RegressionFormula.read(formula, endogenous, instruments)
        spec = self._first._specification
        own = self._table
        table = own if data is None else Table(data)
        source = np.arange(len(own.index)) if data is None else matching_rows(own, table, spec.keys)
        named = {name for name, _ in read.reads}
        panel = Panel(table, spec.keys, unique=any(lag > 0 for _, lag in read.reads))
        with steady_arithmetic():
            stages, inherited = self._stages(named, kind, table, source, markup)
            fitted = panel if data is None else Panel(own, spec.keys, unique=False)
            codes = fit_clusters(own, fitted, spec.cluster)
            lacking = np.zeros(len(source), dtype=bool)
            if cluster is not None:
                given = categories(table.column(cluster))[0]
                codes = _coarser(codes, given, source, cluster)
                lacking = given < 0
            if weights is None:
                sizes = shifted(read_weights(own, spec.keys, spec.weights), source)
            else:
                sizes = read_weights(table, spec.keys, weights)
            read = read.settled(with_generated(table, stages, source, len(codes)), panel)
            problem = Problem(
                read, table, panel, stages, source, sizes[panel.order], codes, lacking[panel.order]
            )
            by = str(cluster or spec.cluster or panel.entity_name)
            label = (
                spec.weights
                if weights is None
                else weights
                if isinstance(weights, str)
                else "given"
            )
            res = Analysis(problem, self._first, kind, cov, resampling).results(formula, by, label)
        res = replace(res, doubts=(*dict.fromkeys(inherited), *res.doubts))
        warn_once(list(res.doubts))
        return res

    def _stages(
        self, named: set[str], kind: str, table: Table, source: Ints, markup: dict[str, Variable]
    ) -> tuple[list[Stage], list[str]]:
        """The fits with the variables that the formula names, and the doubts that they pass on."""
        keys = self._first._specification.keys
        stages = []
        doubts = list[str]()
        if markup and "markup" not in named:
            raise FormulaError(f"{listing(markup)} is for a formula that names markup.")
        levels: dict[str, Variable] = {}
        for name in {"spending", "revenue", "share"} & markup.keys():
            levels[name] = np.full(len(self._table.index), np.nan)
            levels[name][source[source >= 0]] = variable(table, keys, markup[name], name)[
                source >= 0
            ]
        for res, model, refit, rows in self._members():
            assert refit is not None
            require_choice("kind", kind, model.kinds)
            offered: dict[str, Generated] = {
                "productivity": partial(_productivity, kind),
                **res._generated,
            }
            if "markup" in named:
                request = MarkupRequest(
                    res, model, **markup | {k: x[rows] for k, x in levels.items()}
                )
                share = request.shares_and_revenue(res._table, res._design.rows)[0]
                offered["markup"] = partial(_markup, request.rule, share)
                doubts += request.doubts[bool(res.doubts) :]
            if not (wanted := {name: make for name, make in offered.items() if name in named}):
                raise FormulaError(
                    "The formula names nothing that the fit estimated: "
                    f"{listing([*offered, 'markup'])}. "
                    'Write it as in "productivity ~ export + C(year)".'
                )
            if res.doubts:
                doubts.append("The fit has warnings, which apply to this regression too.")
            stages.append(Stage.of(res, model, refit, rows, wanted))
        return stages, doubts
