"""Whether a second step's regressor shifts future productivity (De Loecker 2013)."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import islice

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, centered, columns, complete, group_sums, shifted
from ..._core.linear import solve_least_squares
from ..._core.polynomial import monomials, power_slopes
from ..._data.design.design import Specification
from ..._diagnostics.check import REJECTED
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing, quoted
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald
from .formula import Variables, columns_read
from .problem import Problem

_MOST_TESTED = 5
_DEGREE = 3
_FEWEST_ROWS = 30


def _candidates(
    spec: Specification, found: Variables, kept: Ints, generated: Collection[str], previous: Ints
) -> Iterator[tuple[str, Array]]:
    """Regressors that the fit has in no role that allows for this, each a period ago.

    A category counts if it has one dummy.
    """
    roles = spec.roles
    block = found.regressors
    terms = (
        roles.output,
        *roles.free,
        *roles.state,
        *roles.third_part,
        *roles.controls,
        *roles.motion,
    )
    known = {*generated, *(name for term in terms for name, _ in columns_read(term))}
    terms_kept = [block.terms[j] for j in kept]
    for term, values in zip(terms_kept, block.values.T[kept], strict=True):
        if term is None or terms_kept.count(term) > 1:
            continue
        read = columns_read(term)
        if any(name in known for name, _ in read):
            continue
        if all(lag > 0 for _, lag in read):
            yield term.name, values
        elif len(term.factors) == 1:
            text = quoted(term.name) if term.factors[0].is_column else term.name
            yield f"lag({text})", shifted(values, previous)


def _scores(omega: Array, x: Array, rows: Ints, previous: Ints, time: Ints) -> Array:
    """(3, n): one fit's scores, and their sum's derivatives in productivity and in its lag.

    The moment is E[news * innovation] = 0, where the innovation is productivity less a cubic in its
    lag and period effects, and the news is the lagged regressor `x` less the same.
    """
    past = centered(omega[previous[rows]])
    variables = columns(omega[rows], x[rows], monomials(past[:, None], _DEGREE))
    net = Absorber(time[rows, None]).demean(variables)
    law = solve_least_squares(net[:, 2:], net[:, :2])
    innovation, news = (net[:, :2] - net[:, 2:] @ law).T
    if not news.std() > 1e-8 * abs(x[rows]).max():
        news = np.zeros(len(rows))
    persistence = power_slopes(past, _DEGREE) @ law[:, 0]
    return np.array([news * innovation, news, -news * persistence])


def motion_doubts(
    problem: Problem,
    spec: Specification,
    found: Variables,
    kept: Ints,
    stage: Ints,
    propagate_influence: Callable[[Array], Array] | None,
) -> Doubts:
    """A score test for each regressor. Arrays are by row of the sorted panel.

    `stage` is the fit of each row, and `propagate_influence` gives the fits' effect on weighted
    sums of productivity.
    """
    omega = shifted(problem.made["productivity"], problem.fit_row)
    cluster = problem.clusters.of_rows
    time = problem.panel.time
    previous = problem.panel.earlier(1)
    paired = complete(omega, shifted(omega, previous)) & (stage == stage[previous]) & (cluster >= 0)
    shifters = []
    for name, x in islice(_candidates(spec, found, kept, problem.made, previous), _MOST_TESTED):
        known = paired & np.isfinite(x)
        by_stage = np.flatnonzero(known)[np.argsort(stage[known], kind="stable")]
        scores = np.zeros((len(x), 1))
        wrt = np.zeros((len(x), 1))
        for rows in np.split(by_stage, np.cumsum(np.bincount(stage[known]))):
            if len(rows) > _FEWEST_ROWS:
                scores[rows, 0], now, before = _scores(omega, x, rows, previous, time)
                wrt[rows, 0] += now
                wrt[previous[rows], 0] += before
        if not scores.any():
            continue
        totals = group_sums(scores[known], cluster[known], problem.clusters.of_fit_rows.max() + 1)
        if propagate_influence:
            totals += propagate_influence(wrt)
        variance = covariance(totals) + problem.clusters.added(scores[known], known).clip(min=0)
        if wald("", scores.sum(axis=0), variance).pvalue < REJECTED:
            shifters.append(name)
    if not shifters:
        return ()
    terms = " + ".join((*(term.name for term in spec.roles.motion), *shifters))
    wording = (
        "{shifters} predicts productivity beyond its own past, and the fit's law of motion "
        'rules that out. That biases both steps (De Loecker 2013). Fit again with motion="{terms}".'
    )
    return (Doubt("omitted-motion-term", wording, shifters=listing(shifters), terms=terms),)
