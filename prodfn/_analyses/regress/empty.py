"""Regressions whose answer the fit, or the formula itself, has decided beforehand."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, Mask, centered, columns, determines
from ..._core.linear import orthonormal, variation
from ..._data.design.design import Specification
from ..._data.formula.grammar import Term
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.wording import listing
from .formula import Variables, columns_read
from .problem import Problem

_SPANNED = 1e-8  # the share of a column's variation, at most, that the fit's controls leave
_TIED = 0.25  # an error below this share of the naive one shows a coefficient that the fit ties
_LONG_PANEL = 50  # periods a firm, from which Nickell's bias no longer matters


def control_doubts(
    problem: Problem, spec: Specification, found: Variables, kept: Ints
) -> Iterator[Doubt]:
    """The fit's controls are no part of productivity, so it does not differ with them.

    A term counts if it reads the columns that a control does, or if the controls span it, as year
    effects by industry span an industry's tariff.
    """
    terms, values = _across_from_productivity(problem, found, kept)
    if not (terms and spec.roles.controls):
        return
    controls = [columns_read(term) for term in spec.roles.controls]
    spanned = _spanned_by_controls(problem, values, found.builder.usable)
    taken = [
        t.name for t, x in zip(terms, spanned, strict=True) if x or columns_read(t) in controls
    ]
    if not taken:
        return
    remedy = "Fit again without those controls"
    if "motion" in spec.needs.arguments:
        remedy = "Move those controls to motion=, whose terms stay in productivity"
    wording = (
        "The fit's controls= took {terms} out of productivity, so this regression cannot show how "
        "the two go together. {remedy}."
    )
    yield Doubt("taken-out-by-fit", wording, terms=listing(dict.fromkeys(taken)), remedy=remedy)


def _across_from_productivity(
    problem: Problem, found: Variables, kept: Ints
) -> tuple[list[Term], Array]:
    """The columns on the other side of the formula from productivity, each with its term."""
    block = found.regressors
    outcome = problem.formula.outcome
    if _reads(outcome, "productivity"):
        shown = {j: term for j in kept if (term := block.terms[j]) is not None}
        return list(shown.values()), block.values[:, list(shown)]
    if any(("productivity", 0) in columns_read(term) for term in problem.formula.terms):
        return [outcome], found.outcome[:, None]
    return [], np.empty(0)


def _reads(term: Term, column: str) -> bool:
    return any(name == column for name, _ in columns_read(term))


def _spanned_by_controls(problem: Problem, values: Array, rows: Mask) -> Mask:
    """Which columns vary within the fits, and only as each fit's controls do."""
    row_of = np.full(len(problem.clusters.of_fit_rows), -1)
    row_of[problem.fit_row[rows]] = np.flatnonzero(rows)
    before = np.zeros(values.shape[1])
    after = np.zeros(values.shape[1])
    for stage in problem.stages:
        sample = stage.sample
        own = np.where(stage.own, row_of[stage.place], -1)[stage.usable]
        inside = own >= 0
        if not inside.any():
            continue
        x = values[own[inside]]
        controls = sample.controls[inside]
        # The firm effects of fe stay in productivity.
        factors = [j for j, name in enumerate(sample.names.effects) if name != "firm effects"]
        net = Absorber(sample.effects[inside][:, factors]).demean(columns(x, controls))
        left, net_controls = np.hsplit(net, [x.shape[1]])
        basis = orthonormal(net_controls, variation(controls))
        before += (centered(x) ** 2).sum(axis=0)
        after += ((left - basis @ (basis.T @ left)) ** 2).sum(axis=0)
    return (before > _SPANNED * variation(values[rows])) & (after < _SPANNED * before)


def tied_doubts(
    names: Sequence[str], values: Array, errors: Array, naive: Array
) -> Iterator[Doubt]:
    """A residual of least squares is unrelated to the inputs in every sample, and not by chance.

    The first step's influence then cancels the second's, which leaves next to no error.
    """
    tied = (errors < _TIED * naive) & (abs(values) < 3 * naive)
    if terms := [name for name, x in zip(names, tied, strict=True) if x and name != "Intercept"]:
        wording = (
            "The fit chose its coefficients to make productivity unrelated to {terms}, so this "
            "finds next to nothing by construction. Regress on a fit that allows the two to be "
            "related, such as acf."
        )
        yield Doubt("taken-out-by-fit", wording, terms=listing(terms))


def nickell_doubts(
    problem: Problem, found: Variables, omitted: Collection[Term]
) -> Iterator[Doubt]:
    """A firm's effect holds its later errors, which the outcome's lag then meets (Nickell 1981)."""
    formula = problem.formula
    dates: dict[str, int] = {}
    for name, lag in columns_read(formula.outcome):
        dates[name] = min(lag, dates.get(name, lag))
    given = [t for t in formula.terms if not formula.is_endogenous(t) and t not in omitted]
    lags = [
        term.name
        for term in (*given, *formula.instruments)
        if any(lag > dates.get(name, lag) for name, lag in columns_read(term))
    ]
    rows = found.builder.usable
    panel = problem.panel
    for effect, every in found.builder.codes.items() if lags else ():
        codes = every[rows]
        if not determines(codes, panel.firm[rows]) or determines(codes, panel.time[rows]):
            continue
        periods = len(codes) / np.count_nonzero(np.bincount(codes))
        if periods < _LONG_PANEL:
            wording = (
                "{terms} holds the outcome's lag. Beside {effect}, with {periods:.0f} periods a "
                "firm, that biases its coefficient down, and the others with it (Nickell 1981). "
                "Leave out the lag or {effect}, or take differences and instrument their lag with "
                "the outcome's second lag."
            )
            names = {"terms": listing(lags), "effect": effect.name}
            yield Doubt("firm-effects", wording, periods=periods, **names)
            return
