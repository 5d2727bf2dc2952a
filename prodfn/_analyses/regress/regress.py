"""regress(): its arguments, checked against the fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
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
from ..._diagnostics.doubt import Doubt, inherited
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.warn import warn
from ..._diagnostics.wording import listing
from ..._inference.bootstrap import Resampling
from ..._inference.parallel import steady_arithmetic
from ..fits import Fits, Generated, on_rows
from ..markups import MarkupRequest, MarkupRule, distinct
from .analysis import Analysis
from .first_step import Stage, fit_clusters, matching_rows, productivity_of, with_generated
from .formula import RegressionFormula
from .problem import Problem
from .results import RegressionResults

_MARKUP_OPTIONS = ("input", "spending", "revenue", "share", "correct", "quantity")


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


def regress(
    fits: Fits,
    formula: str,
    data: Data,
    *,
    instruments: str | None,
    endogenous: str | None,
    weights: Variable,
    cluster: Hashable | None,
    kind: str,
    cov: str | None,
    resampling: Resampling,
    markup: Mapping[str, Variable],
    generated: Mapping[str, Generated],
) -> RegressionResults:
    """`generated` holds the family's own variables. The rest is as for `Results.regress`."""
    require_choice("cov", cov, [None, "clustered", "bootstrap"])
    for name in markup:
        require_choice("argument", name, _MARKUP_OPTIONS)
    resampling.checked(2)
    read = RegressionFormula.read(formula, endogenous, instruments)
    spec = fits.first._specification
    fitted_table = fits.table()
    if data is None:
        table = fitted_table
        source = np.arange(len(table.index))
    else:
        table = Table(data)
        source = matching_rows(fitted_table, table, spec.keys)
    named = {name for name, _ in read.reads}
    panel = Panel(table, spec.keys, unique=any(lag > 0 for _, lag in read.reads))
    with steady_arithmetic():
        if markup and "markup" not in named:
            raise FormulaError(f"{listing(markup)} is for a formula that names markup.")
        markup = _on_fitted_rows(markup, fits, table, source)
        offered: dict[str, Generated] = {
            "productivity": partial(productivity_of, kind),
            **generated,
        }
        stages, passed_on = _stages(fits, named, kind, offered, markup)

        fitted_panel = panel if data is None else Panel(fitted_table, spec.keys, unique=False)
        codes = fit_clusters(fitted_table, fitted_panel, spec.cluster)
        lacking = np.zeros(len(source), dtype=bool)
        if cluster is not None:
            given = categories(table.column(cluster))[0]
            codes = _coarser(codes, given, source, cluster)
            lacking = given < 0
        if weights is None:
            sizes = shifted(read_weights(fitted_table, spec.keys, spec.weights), source)
            weights_label = spec.weights
        else:
            sizes = read_weights(table, spec.keys, weights)
            weights_label = weights if isinstance(weights, str) else "given"

        read = read.settled(with_generated(table, stages, source, len(codes)), panel)
        problem = Problem(
            read, table, panel, stages, source, sizes[panel.order], codes, lacking[panel.order]
        )
        analysis = Analysis(problem, fits.first, kind, cov, resampling)
        cluster_label = str(cluster or spec.cluster or panel.entity_name)
        res = analysis.results(formula, cluster_label, weights_label)
    res = replace(res, doubts=distinct(passed_on) + res.doubts)
    warn(*dict.fromkeys(res.doubts))
    return res


def _on_fitted_rows(
    markup: Mapping[str, Variable], fits: Fits, table: Table, source: Ints
) -> dict[str, Variable]:
    """The arguments of the markup, with the money moved from `table` to the fit's own rows."""
    moved = dict(markup)
    matched = source >= 0
    for name in {"spending", "revenue", "share"} & markup.keys():
        moved[name] = np.full(len(fits.table().index), np.nan)
        moved[name][source[matched]] = variable(table, fits.keys, markup[name], name)[matched]
    return moved


def _stages(
    fits: Fits,
    named: set[str],
    kind: str,
    offered: Mapping[str, Generated],
    markup: Mapping[str, Variable],
) -> tuple[list[Stage], list[Doubt]]:
    """The fits with the variables that the formula names, and the doubts that they pass on."""
    stages = []
    doubts: list[Doubt] = []
    for member in fits.members():
        fit = member.fit
        require_choice("kind", kind, fit._model.kinds)
        wanted = {name: make for name, make in offered.items() if name in named}
        if "markup" in named:
            request = MarkupRequest(fit, **on_rows(markup, member.rows))
            share = request.shares_and_revenue(fit._table, fit._design.rows)[0]
            wanted["markup"] = partial(_markup, request.rule, share)
            doubts += request.doubts
        if not wanted:
            raise FormulaError(
                "The formula names nothing that the fit estimated: "
                f"{listing([*offered, 'markup'])}. "
                'Write it as in "productivity ~ export + C(year)".'
            )
        stages.append(Stage.of(member, wanted))
    of_fits = tuple(doubt for fit in fits.by_label.values() for doubt in fit.doubts)
    return stages, [*doubts, *inherited(of_fits, "this regression")]
