"""Whether capital was in place before firms learned the period's productivity.

Two habits of real data break that. Accounts give capital at the year's end, with the year's
investment in it. And between the waves of a census, firms have years to invest.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..._contract.family import Family
from ..._core.arrays import Array, centered, columns, complete
from ..._core.linear import solve_least_squares
from ..._core.sample import Names, Sample
from ..._diagnostics.check import Assumption, Checks
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing, quoted
from ..._inference.gmm import least_squares_influence, standard_errors
from ..proxy_instrument.equation import Instruments
from .fit import LEAST_MOVE, LEVEL, ProxyFit
from .law_of_motion import innovation_test

_INVESTMENT = re.compile(r"(l|ln|log)?(inv(?!ent).*|capex)")  # a word of a term
_FEWEST_ROWS = 50
_CLEAR = 3  # standard errors
_LEAST_LEAD = 0.1  # of this period's rank coefficient over last period's
_YEARS = (1800, 2200)

CAPITAL_TIMING = Assumption(
    "capital-timing",
    "Capital's timing",
    "capital was in place before the period's productivity was known",
    level=LEVEL,
    explains=True,
).declared()

_MISDATED = (
    "{capital} already holds the same period's investment: its growth follows {investment} "
    "({now:.2f} in ranks) and not its lag ({before:.2f}). The model needs capital that was in "
    "place before, and is biased otherwise. If capital is at the year's end, as in accounts, write "
    "lag({capital}) in its place. If investment was computed from the change in capital, it "
    "belongs to the previous period: move that column back by one."
)
_WAVES = (
    "The periods are {gap:g} years apart, so firms invest in between, and capital has answered to "
    "productivity's innovation ({test}). The answer depends on that. {other}Fit {family} with "
    'instruments="{instruments}", and report both.'
)


def investment_checks(sample: Sample, family: Family) -> Checks:
    """Where the proxy is investment: does capital grow with this period's, or with the last's?

        rank(k_t - k_{t-1}) = a rank(i_t - k_{t-1}) + b rank(i_{t-1} - k_{t-1}) + error

    With the right timing a is about zero. Ranks keep lumpy investment from deciding it.
    """
    names = sample.names
    capital = [j for j, name in enumerate(names.state) if name not in names.traits]
    if not capital or not (family._name == "op" or names_investment(names.proxies[0])):
        return ()
    investment = sample.proxies[:, 0]
    found = [(_lead(sample, sample.state[:, j], investment), names.state[j]) for j in capital]
    known = [(lead, name) for lead, name in found if lead is not None]
    if not known:
        return (CAPITAL_TIMING.judged(None, None).without_power(),)
    # Of several state inputs, capital is the one that investment explains best.
    (now, before, error), name = max(known, key=lambda each: each[0][0] + each[0][1])
    if now - before > max(_LEAST_LEAD, _CLEAR * error):
        terms = {"capital": quoted(name), "investment": names.proxies[0]}
        doubt = Doubt("capital-timing", _MISDATED, now=now, before=before, **terms)
        return (CAPITAL_TIMING.judged(None, doubt),)
    check = CAPITAL_TIMING.judged(None, None)
    return (check if before - now > _CLEAR * error else check.without_power(),)


def names_investment(term: str) -> bool:
    """Whether a proxy's name says that it is investment. Materials would fail the test unjustly."""
    words = re.findall(r"[a-z]+", term.lower())
    return words[-1:] == ["i"] or any(map(_INVESTMENT.fullmatch, words))


def _lead(sample: Sample, k: Array, i: Array) -> tuple[float, float, float] | None:
    """a, b and the standard error of their difference, or None with too few rows."""
    data = columns(k, i, sample.lag(i)) - sample.lag(k)[:, None]
    rows = np.flatnonzero(complete(data))
    if len(rows) < _FEWEST_ROWS:
        return None
    ranks = centered(columns(*map(_ranks, data[rows].T)))
    x = ranks[:, 1:]
    slopes = solve_least_squares(x, ranks[:, 0])
    cluster = sample.cluster[rows]
    try:
        influence = least_squares_influence(x @ slopes - ranks[:, 0], x, cluster, cluster.max() + 1)
    except np.linalg.LinAlgError:
        return None
    error = standard_errors(influence[:, :1] - influence[:, 1:])[0]
    return float(slopes[0]), float(slopes[1]), float(error)


def _ranks(x: Array) -> Array:
    """Between 0 and 1. Values that agree but for rounding share their mean rank."""
    _, place, counts = np.unique(x.round(9), return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[place] / len(x)


def wave_checks(fit: ProxyFit) -> Checks:
    """Where periods are years apart: does lagged capital predict the innovation, given capital?"""
    sample = fit.sample
    names = sample.names
    gap = years_apart(names)
    if gap < 2 or sample.instruments is not None or not names.state:
        return ()
    found = innovation_test(fit, sample.lag(sample.state))
    if found is None:
        return (CAPITAL_TIMING.judged(None, None).without_power(),)
    z = Instruments.lags(sample, sample.inputs, names.inputs, 1)
    moves = _with_lagged_capital(fit, z)
    which = fit.elasticities
    move = np.nan if moves is None else float(abs(moves[which]).max())
    if not found.test.pvalue < LEVEL or move < LEAST_MOVE:
        check = CAPITAL_TIMING.judged(found.test, None, move)
        return (check if found.has_power else check.without_power(),)
    other = ""
    if moves is not None:
        own = fit.reported.params.values
        changes = (f"{names.inputs[j]} from {own[j]:.3f} to {own[j] + moves[j]:.3f}" for j in which)
        other = f"Lagged inputs as instruments take {listing(changes)}. "
    family = '"lp"' if fit.family._name == "wooldridge" else "it"
    fields = {"other": other, "family": family, "instruments": " + ".join(z.names)}
    doubt = Doubt("capital-timing", _WAVES, gap=gap, test=found.test, **fields)
    return (CAPITAL_TIMING.judged(found.test, doubt, move),)


def years_apart(names: Names) -> float:
    """The length of one lag, where periods are calendar years. Otherwise zero."""
    times = names.times
    if not _YEARS[0] < times[0] <= times[-1] < _YEARS[1]:
        return 0.0
    gaps = (times[now] - times[before] for now, before in enumerate(names.before) if before >= 0)
    return next(gaps, 0.0)


def _with_lagged_capital(fit: ProxyFit, z: Instruments) -> Array | None:
    """The change in the estimates with these instruments, if that fit is sound."""
    names = replace(fit.sample.names, instruments=z.names)
    try:
        other = fit.solve(replace(fit.sample, instruments=z.values, names=names)).estimate()
    except (DataError, np.linalg.LinAlgError):
        return None
    return None if other.doubts else other.params.values - fit.estimate.params.values
