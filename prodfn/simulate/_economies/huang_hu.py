"""Value added with two noisy proxies, after Huang and Hu's (2011) experiment.

Gross output is Cobb-Douglas in labor, capital, materials and electricity. Firms take prices as
given and buy the last two once they know their productivity, which leaves value added
Cobb-Douglas in labor and capital.

    value added   y = b_n n + b_k k + omega
    labor         n = (log b_n + b_k k + log E exp(omega) - w) / (1 - b_n)
    materials     M = e_M * gross output, and likewise electricity E
    gross output  exp(y) / (1 - e_M - e_E)
    investment    i = log depreciation + scale * k + omega + shock

Labor equates its expected marginal product to the firm's own wage. Investment follows a rule that
rises with productivity, as in the paper. Value added and the proxies are recorded with errors.

A translog adds c (n - k)^2 / 2 to value added, and labor then solves its condition by bisection.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_between, require_choice
from .._shared import (
    FIRST_YEAR,
    autoregression,
    bisection,
    generator,
    panel,
    respondents,
    with_persistence,
)

_MATERIALS = 0.15  # e_M, an elasticity of gross output
_ELECTRICITY = 0.05  # e_E
_LABOR = 0.625  # b_n, an elasticity of value added
_CAPITAL = 0.375  # b_k
_PERSISTENCE = 0.7
_CURVATURE = -0.15
_TRANSLOG_CURVATURE = -0.05  # c
_RETURN_TO_RESEARCH = 0.1
_DEPRECIATION = 0.15
_SMALLEST_PROJECT = -2.2  # in logs
_INNOVATION_SD = 0.3
_WAGE_SD = 0.2
_INVESTMENT_SHOCK_SD = 0.5
_CAPITAL_SHOCK_SD = 0.15
_OUTPUT_SHOCK_SD = 0.15
_OUTPUT_SHOCK_PERSISTENCE = 0.7  # with lasting_shock
_PASS_THROUGH = 0.4  # of the error in materials to value added, with error_in_output
_BURN_IN = 30


def huang_hu(
    firms: int = 1000,
    periods: int = 5,
    *,
    noise: float = 0.3,
    skewed: bool = False,
    timing: str = "ahead",
    investment: bool = False,
    zeros: bool = False,
    curved: bool = False,
    research: bool = False,
    varying: bool = False,
    regimes: Sequence[int] = (),
    wage_persistence: float = 0.3,
    lasting_shock: bool = False,
    error_in_output: bool = False,
    survey: bool = False,
    technology: str = "cobb-douglas",
    capital_noise: float = 0.0,
    censored: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Materials and electricity are recorded with errors, which bias acf.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    noise
        The standard deviation of those errors, in logs. At 0 the proxies are perfect.
    skewed
        Whether they, the wage and the shocks to productivity and investment are skewed.
    timing
        "ahead" to hire a year ahead, or "current" to hire knowing this year's productivity.
    investment
        Whether the formula has investment as its second proxy.
    zeros
        Whether firms skip small projects, so that investment is often zero.
    curved
        Whether the law of motion is quadratic.
    research
        Whether research, which productive firms do more often, raises next year's productivity.
    varying
        Whether recorded purchases respond more to productivity in firms with more capital.
    regimes
        Years, from 2001 on, in which the level and the slope of recorded purchases change.
    wage_persistence
        At 0, labor does not depend on the lagged inputs, as the paper's likelihood assumes.
    lasting_shock
        Whether the shock to value added, to which no firm responds, has a persistence of 0.7.
    error_in_output
        Whether overstated materials lower recorded value added, by 0.4 of their error.
    survey
        Whether firms enter, leave and skip years, sizes are skewed and slow to change, and the
        shock to value added is twice as large.
    technology
        "cobb-douglas" or "translog". The truth is then about the sample's mean log inputs.
    capital_noise
        The standard deviation of a passing error in recorded log capital, which breaks the model.
    censored
        Whether the level of investment is censored at zero and capital has no shock of its own, as
        in the paper's model. About 30% of firms then invest nothing.
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm and period, in levels, with true log productivity in `omega`. Its
        `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.huang_hu(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(VA) ~ log(L) | log(K) | log(M) + log(E)'
    """
    rng = generator(firms, periods, seed)
    require_choice("timing", timing, ["ahead", "current"])
    require_choice("technology", technology, ["cobb-douglas", "translog"])
    require_between("noise", noise, 0)
    require_between("capital_noise", capital_noise, 0)
    require_between("wage_persistence", wage_persistence, 0, 1)
    shape = (_BURN_IN + periods, firms)
    innovation = _INNOVATION_SD * _errors(rng, shape, skewed)
    wage = with_persistence(_WAGE_SD * _errors(rng, shape, skewed), wage_persistence)
    paths = _dynamics(
        rng,
        innovation,
        skewed=skewed,
        zeros=zeros,
        censored=censored,
        curved=curved,
        research=research,
        survey=survey,
    )
    omega = paths.omega
    k = paths.k

    foreseen = omega  # log E exp(omega) when firms hire
    if timing == "ahead":
        foreseen = paths.expected_omega + np.log(np.exp(innovation).mean())
    n = (np.log(_LABOR) + _CAPITAL * k + foreseen - wage) / (1 - _LABOR)
    curvature = _TRANSLOG_CURVATURE if technology == "translog" else 0.0
    if curvature:
        n = k + _translog_labor_intensity(foreseen - wage)
    value_added = _LABOR * n + _CAPITAL * k + omega + curvature * (n - k) ** 2 / 2
    materials, electricity = _purchases(value_added, paths, regimes, varying)

    shock_persistence = _OUTPUT_SHOCK_PERSISTENCE if lasting_shock else 0.0
    shock_sd = 2 * _OUTPUT_SHOCK_SD if survey else _OUTPUT_SHOCK_SD
    recorded_output = value_added + autoregression(rng, shape, shock_persistence, shock_sd)
    materials_error = noise * _errors(rng, shape, skewed)
    electricity_error = -noise * _errors(rng, shape, skewed)  # skewed the other way
    if error_in_output:
        recorded_output -= _PASS_THROUGH * materials_error

    present = respondents(rng, periods, firms) if survey else None
    capital_error = capital_noise * rng.standard_normal(shape)
    truth = {"log(L)": _LABOR, "log(K)": _CAPITAL}
    if curvature:
        intensity = (n - k)[_BURN_IN:]
        truth = _translog_truth(intensity if present is None else intensity[present])

    variables = {
        "VA": np.exp(recorded_output),
        "L": np.exp(n),
        "K": np.exp(k + capital_error),
        "M": np.exp(materials + materials_error),
        "E": np.exp(electricity + electricity_error),
        "I": paths.investment,
    }
    arguments = {}
    if research:
        variables["research"] = paths.research
        arguments["motion"] = "lag(research)"
    variables["omega"] = omega
    second_proxy = "I" if investment else "E"
    return panel(
        {name: values[_BURN_IN:] for name, values in variables.items()},
        truth,
        f"log(VA) ~ log(L) | log(K) | log(M) + log({second_proxy})",
        products=(),
        present=present,
        **arguments,
    )


def _translog_labor_intensity(profitability: Array) -> Array:
    """d = n - k, where `profitability` is log E exp(omega) - w.

    With constant returns labor's log marginal product is log(b_n + c d) + (b_n - 1) d + c d^2 / 2.
    It falls in d wherever both elasticities are positive, and firms stay in that range.
    """
    c = _TRANSLOG_CURVATURE

    def gain(d: Array) -> Array:
        return np.log(_LABOR + c * d) - _CAPITAL * d + c * d**2 / 2 + profitability

    ones = np.ones_like(profitability)
    return bisection(gain, ones * _CAPITAL / c, ones * -_LABOR / c)


def _translog_truth(intensity: Array) -> dict[str, float]:
    """The mean elasticities and the second-order coefficients, given the rows' n - k."""
    c = _TRANSLOG_CURVATURE
    tilt = c * float(intensity.mean())
    return {
        "log(L)": _LABOR + tilt,
        "log(K)": _CAPITAL - tilt,
        "log(L):log(L)": c / 2,
        "log(L):log(K)": -c,
        "log(K):log(K)": c / 2,
    }


def _errors(rng: np.random.Generator, shape: tuple[int, ...], skewed: bool) -> Array:
    """Mean zero and variance one: normal, or else a mixture of two normals."""
    normal = rng.standard_normal(shape)
    if not skewed:
        return normal
    in_upper_component = rng.random(shape) < 0.25
    return 0.6 * normal + 0.8 * (in_upper_component - 0.25) / np.sqrt(0.25 * 0.75)


@dataclass(frozen=True)
class _StatePaths:
    omega: Array
    expected_omega: Array  # a year earlier
    k: Array
    investment: Array  # in levels
    research: Array  # one or zero


def _dynamics(
    rng: np.random.Generator,
    innovation: Array,
    *,
    skewed: bool,
    zeros: bool,
    censored: bool,
    curved: bool,
    research: bool,
    survey: bool,
) -> _StatePaths:
    """Productivity and capital from year to year, with the research and investment behind them.

    omega' = persistence omega + return to research + curvature min(omega^2, 4) + innovation
    k'     = log((1 - depreciation) K + I) + shock
    """
    shape = innovation.shape
    taste_for_research, capital_shock = rng.standard_normal((2, *shape))
    investment_shock = _INVESTMENT_SHOCK_SD * _errors(rng, shape, skewed)
    omega, expected, k, investment, does_research = np.zeros((5, *shape))
    if survey:
        k[0] = 2 * rng.standard_normal(shape[1])
    scale = 0.9 if survey else 0.3  # the nearer to one, the more slowly sizes change

    for t in range(len(omega)):
        if t > 0:
            expected[t] = _PERSISTENCE * omega[t - 1] + _RETURN_TO_RESEARCH * does_research[t - 1]
            if curved:
                expected[t] += _CURVATURE * np.minimum(omega[t - 1] ** 2, 4.0)
            k[t] = np.log((1 - _DEPRECIATION) * np.exp(k[t - 1]) + investment[t - 1])
            if not censored:
                k[t] += _CAPITAL_SHOCK_SD * capital_shock[t]
        omega[t] = expected[t] + innovation[t]
        if research:
            does_research[t] = omega[t] + 0.5 * taste_for_research[t] > 0.3
        project = np.log(_DEPRECIATION) + scale * k[t] + omega[t] + investment_shock[t]
        investment[t] = np.exp(project)
        if zeros:
            investment[t, project < _SMALLEST_PROJECT] = 0
        if censored:
            rate = 0.1 + 0.4 * omega[t] - 0.05 * k[t] + 0.3 * investment_shock[t]
            investment[t] = np.exp(k[t]) * np.maximum(rate, 0)
    return _StatePaths(omega, expected, k, investment, does_research)


def _purchases(
    value_added: Array, paths: _StatePaths, regimes: Sequence[int], varying: bool
) -> tuple[Array, Array]:
    """Log materials and electricity as they are recorded, before their errors."""
    gross_output = value_added - np.log(1 - _MATERIALS - _ELECTRICITY)
    years = FIRST_YEAR - _BURN_IN + np.arange(len(value_added))
    regime = np.searchsorted(sorted(regimes), years, side="right")[:, None]
    extra_slope = 0.3 * regime
    if varying:
        extra_slope = extra_slope + 0.4 * paths.k
    response = extra_slope * paths.omega
    materials = np.log(_MATERIALS) + gross_output + response + 0.2 * regime
    electricity = np.log(_ELECTRICITY) + gross_output + response / 2 - 0.3 * regime
    return materials, electricity
