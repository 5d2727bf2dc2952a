"""Whether capital was in place before firms learned the period's productivity.

Two habits of real data break that. Accounts give capital at the year's end, with the year's
investment in it. And between the waves of a census, firms have years to invest.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ..._contract.family import Family
from ..._core.arrays import Array, centered, columns, complete
from ..._core.linear import full_rank, solve_least_squares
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
    follows_data=True,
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


@dataclass(frozen=True)
class _RankSlopes:
    """rank(k_t - k_{t-1}) = now rank(i_t - scale) + before rank(i_{t-1} - k_{t-1}) + error."""

    now: float
    before: float
    error: float  # the standard error of their difference

    @classmethod
    def of(cls, sample: Sample, k: Array, i: Array, scale: Array) -> _RankSlopes | None:
        """None with too few rows. Ranks keep lumpy investment from deciding the slopes."""
        data = columns(k - sample.lag(k), i - scale, sample.lag(i - k))
        rows = np.flatnonzero(complete(data))
        if len(rows) < _FEWEST_ROWS:
            return None
        ranks = centered(columns(*map(_ranks, data[rows].T)))
        x = ranks[:, 1:]
        if not full_rank(x):
            return None
        slopes = solve_least_squares(x, ranks[:, 0])
        cluster = sample.cluster[rows]
        influence = least_squares_influence(x @ slopes - ranks[:, 0], x, cluster, cluster.max() + 1)
        error = standard_errors(influence[:, :1] - influence[:, 1:])[0]
        return cls(float(slopes[0]), float(slopes[1]), float(error))


def investment_checks(sample: Sample, family: Family) -> Checks:
    """Where the proxy is investment: does capital grow with this period's, or with the last's?

    Shocks to capital enter both its growth and the scale of this period's investment. Scaled by
    k_t they favor the right timing, and by k_{t-1} they can favor the wrong one. So each verdict
    must hold under the scale that is against it.
    """
    names = sample.names
    i = sample.proxies[:, 0]
    state = [j for j, name in enumerate(names.state) if name not in names.traits]
    if not (state and (family._name == "op" or _is_investment(sample))):
        return ()
    found = {}
    for j in state:
        k = sample.state[:, j]
        if slopes := _RankSlopes.of(sample, k, i, sample.lag(k)):
            found[j] = slopes
    check = CAPITAL_TIMING.judged(None, None)
    if not found:
        return (check.without_power(),)
    # Of several state inputs, capital is the one whose growth investment explains best.
    j = max(found, key=lambda j: found[j].now + found[j].before)
    if found[j].before - found[j].now > _CLEAR * found[j].error:
        return (check,)
    slopes = _RankSlopes.of(sample, sample.state[:, j], i, sample.state[:, j])
    if not (slopes and slopes.now - slopes.before > max(_LEAST_LEAD, _CLEAR * slopes.error)):
        return (check.without_power(),)
    terms = {"capital": quoted(names.state[j]), "investment": names.proxies[0]}
    doubt = Doubt("capital-timing", _MISDATED, now=slopes.now, before=slopes.before, **terms)
    return (CAPITAL_TIMING.judged(None, doubt),)


def _is_investment(sample: Sample) -> bool:
    """By its name and its size, since I stands for intermediates too."""
    if not names_investment(sample.names.proxies[0]):
        return False
    return bool(np.nanmedian(sample.proxies[:, 0] - sample.state.max(axis=1)) < 0)


def names_investment(term: str) -> bool:
    """Whether a proxy's name says that it is investment."""
    words = re.findall(r"[a-z]+", term.lower())
    return words[-1:] == ["i"] or any(map(_INVESTMENT.fullmatch, words))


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
