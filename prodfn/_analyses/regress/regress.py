"""regress(): its arguments, checked against the fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._core.arrays import shifted
from ..._data.design.variables import Variable
from ..._data.design.weights import read_weights
from ..._data.panel.panel import Panel
from ..._data.table.table import Data, Table
from ..._data.terms.columns import Builder
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.other_packages import unknown_argument
from ..._diagnostics.warn import warn
from ..._inference.bootstrap import Resampling
from ..._inference.parallel import steady_arithmetic
from ..fits import Fits, Generated
from .analysis import Analysis
from .clusters import Cluster, Clusters
from .first_step import fit_clusters, generate, matching_rows, with_generated
from .formula import RegressionFormula
from .generated import OPTIONS, Request
from .problem import Problem
from .results import RegressionResults

DEFAULT_REPS = 200
_ARGUMENTS = (
    "data",
    "instruments",
    "endogenous",
    "weights",
    "cluster",
    "kind",
    "cov",
    "reps",
    "seed",
    "n_jobs",
    "progress",
)
_EFFECTS = 'Write the effects after a bar, as in "productivity ~ export | firm + year".'


def regress(
    fits: Fits,
    formula: str,
    data: Data,
    *,
    instruments: str | None,
    endogenous: str | None,
    weights: Variable,
    cluster: Cluster,
    kind: str,
    cov: str | None,
    resampling: Resampling,
    reps_given: bool,
    options: Mapping[str, Variable],
    generated: Mapping[str, Generated],
) -> RegressionResults:
    """`generated` holds the family's own variables. The rest is as for `Results.regress`."""
    require_choice("cov", cov, [None, "clustered", "bootstrap"])
    _require_known(options)
    resampling.checked(2)
    read = RegressionFormula.read(formula, endogenous, instruments)
    read.refuse_logs_of(["productivity", *generated])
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
        stages, passed_on = Request(fits, named, kind, options, table, source).stages(generated)
        made = generate(stages, len(fitted_table.index))

        fitted_panel = panel if data is None else Panel(fitted_table, spec.keys, unique=False)
        own = fit_clusters(fitted_table, fitted_panel, spec.cluster)
        own_name = str(spec.cluster or panel.entity_name)
        clusters = Clusters.read(cluster, table, panel, source[panel.order], own, own_name)
        if weights is None:
            sizes = shifted(read_weights(fitted_table, spec.keys, spec.weights), source)
            weights_label = spec.weights
        else:
            sizes = read_weights(table, spec.keys, weights)
            weights_label = weights if isinstance(weights, str) else "given"

        keys = {*panel.entity_names, panel.time_name, spec.keys.product, *fits.by}
        read = read.settled(Builder(with_generated(table, made, source), panel, {}), keys)
        problem = Problem(read, table, panel, stages, made, source, sizes[panel.order], clusters)
        analysis = Analysis(problem, fits, kind, cov, resampling)
        res = analysis.results(formula, weights_label)
    res = replace(res, doubts=passed_on + res.doubts)
    warn(*dict.fromkeys(res.doubts))
    if reps_given and not analysis.draws:
        wording = (
            "reps= has no effect, since this regression has analytic standard errors. Leave it "
            'out, or pass cov="bootstrap" for draws.'
        )
        warn(Doubt("unused-argument", wording))
    if kind != "net" and "productivity" not in made:
        wording = "kind= has no effect, since the formula does not name productivity. Leave it out."
        warn(Doubt("unused-argument", wording))
    return res


def _require_known(options: Mapping[str, Variable]) -> None:
    passed_on = dict.fromkeys(name for names in OPTIONS.values() for name in names)
    for name in options:
        if name not in passed_on:
            raise FormulaError(
                unknown_argument("regress", name, [*_ARGUMENTS, *passed_on], _EFFECTS)
            )
