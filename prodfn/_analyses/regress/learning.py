"""Whether a second step's regressor shifts future productivity (De Loecker 2013)."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, group_sums, renumber, shifted
from ..._core.linear import solve_least_squares
from ..._core.polynomial import monomials, power_slopes
from ..._data.design.design import Specification
from ..._data.panel.panel import Panel
from ..._diagnostics.check import REJECTED
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing, quoted
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald
from .formula import Variables, columns_read

_MOST_TESTED = 5
_DEGREE = 3
_FEWEST_ROWS = 30


def _candidates(
    spec: Specification, found: Variables, generated: Collection[str], previous: Ints
) -> Iterator[tuple[str, Array]]:
    """Regressors that the fit has in no role that allows for this, each a period ago."""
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
    for term, label, values in zip(block.terms, block.names, block.values.T, strict=True):
        if term is None or label in block.dummies or block.terms.count(term) > 1:
            continue
        read = columns_read(term)
        if any(name in known for name, _ in read):
            continue
        if all(lag > 0 for _, lag in read):
            yield term.name, values
        elif len(term.factors) == 1:
            text = quoted(term.name) if term.factors[0].is_column else term.name
            yield f"lag({text})", shifted(values, previous)


def motion_doubts(
    spec: Specification,
    found: Variables,
    generated: Collection[str],
    panel: Panel,
    omega: Array,
    stage: Ints,
    cluster: Ints,
    propagate_influence: Callable[[Array], Array] | None,
) -> Doubts:
    """Arrays are by row of the sorted panel.

    The score test is of E[news * innovation] = 0, where the innovation is productivity less a cubic
    in its lag, and the news is the lagged regressor less the same. `propagate_influence` gives the
    fit's effect on weighted sums of `omega`.
    """
    previous = panel.earlier(1)
    shifters = []
    lagged = shifted(omega, previous)
    for name, x in list(_candidates(spec, found, generated, previous))[:_MOST_TESTED]:
        known = complete(omega, lagged, x) & (cluster >= 0) & (stage == stage[previous])
        scores = np.zeros(len(x))
        wrt = np.zeros(len(x))
        for code in np.flatnonzero(np.bincount(stage[known]) > _FEWEST_ROWS):
            rows = np.flatnonzero(known & (stage == code))
            past = lagged[rows] - lagged[rows].mean()
            years = renumber(panel.time[rows])
            net = Absorber(years[:, None]).demean(
                columns(omega[rows], x[rows], monomials(past[:, None], _DEGREE))
            )
            law = solve_least_squares(net[:, 2:], net[:, :2])
            innovation, news = (net[:, :2] - net[:, 2:] @ law).T
            if news.std() > 1e-8 * abs(x[rows]).max():
                scores[rows] = news * innovation
                wrt[rows] += news
                wrt[previous[rows]] -= news * (power_slopes(past, _DEGREE) @ law[:, 0])
        through = (
            propagate_influence(wrt[:, None])
            if propagate_influence
            else np.zeros((cluster.max() + 1, 1))
        )
        totals = through + group_sums(scores[known, None], cluster[known], len(through))
        if wald("", np.array([scores.sum()]), covariance(totals)).pvalue < REJECTED:
            shifters.append(name)
    if not shifters:
        return ()
    terms = " + ".join((*(term.name for term in spec.roles.motion), *shifters))
    wording = (
        "{shifters} predicts productivity beyond its own past, and the fit's law of motion "
        'rules that out. That biases both steps (De Loecker 2013). Fit again with motion="{terms}".'
    )
    return (Doubt("omitted-motion-term", wording, shifters=listing(shifters), terms=terms),)
