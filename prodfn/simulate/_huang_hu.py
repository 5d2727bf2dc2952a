"""Value added with two noisy proxies, after Huang and Hu's (2011) experiment.

Gross output is Cobb-Douglas in labor, capital, materials and electricity. Firms take prices as
given and buy the last two once they know their productivity, which leaves value added
Cobb-Douglas in labor and capital. Labor equates its expected marginal product to the firm's own
wage. Investment follows a rule that rises with productivity, as in the paper.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.arguments import require_between, require_choice
from ._shared import FIRST_YEAR, autoregression, generator, panel, respondents

_MATERIALS, _ELECTRICITY = 0.15, 0.05  # elasticities of gross output
_LABOR, _CAPITAL = 0.625, 0.375  # of value added
_PERSISTENCE = 0.7
_INNOVATION = 0.3
_OUTPUT_SHOCK = 0.15
_CURVATURE = -0.15
_RESEARCH = 0.1
_WAGE_SD = 0.2
_DEPRECIATION = 0.15
_INVESTMENT_SHOCK = 0.5
_CAPITAL_SHOCK = 0.15
_SMALLEST_PROJECT = -2.2  # in logs
_LASTING, _PASSED_ON = 0.7, 0.4  # the persistence of output's shock, and its part of M's error
_BURN_IN = 30


def _errors(rng: np.random.Generator, shape: tuple[int, int], skewed: bool) -> Array:
    """Mean zero and variance one: normal, or else a mixture of two normals."""
    normal = rng.standard_normal(shape)
    if not skewed:
        return normal
    return 0.6 * normal + 0.8 * ((rng.random(shape) < 0.25) - 0.25) / np.sqrt(0.25 * 0.75)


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
    seed: int = 0,
) -> pd.DataFrame:
    """Materials and electricity are recorded with errors, which bias acf.

    Parameters
    ----------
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
    """
    rng = generator(firms, periods, seed)
    shape = (_BURN_IN + periods, firms)
    require_choice("timing", timing, ["ahead", "current"])
    require_between("noise", noise, 0)
    require_between("wage_persistence", wage_persistence, 0, 1)
    innovation = _INNOVATION * _errors(rng, shape, skewed)
    wage = _WAGE_SD * _errors(rng, shape, skewed)
    for t in range(1, shape[0]):
        wage[t] = wage_persistence * wage[t - 1] + (1 - wage_persistence**2) ** 0.5 * wage[t]
    urge, luck = autoregression(rng, (2, *shape), 0.0, 1.0)
    whim = _INVESTMENT_SHOCK * _errors(rng, shape, skewed)

    omega, expected, k, spent, studies = np.zeros((5, *shape))
    if survey:
        k[0] = 2 * rng.standard_normal(firms)
    scaling, spread = (0.9, 2 * _OUTPUT_SHOCK) if survey else (0.3, _OUTPUT_SHOCK)
    for t in range(shape[0]):
        if t:
            last = omega[t - 1]
            expected[t] = _PERSISTENCE * last + _RESEARCH * studies[t - 1]
            expected[t] += curved * _CURVATURE * np.minimum(last**2, 2.0**2)
            k[t] = np.log((1 - _DEPRECIATION) * np.exp(k[t - 1]) + spent[t - 1])
            k[t] += _CAPITAL_SHOCK * luck[t]
        omega[t] = expected[t] + innovation[t]
        studies[t] = research & (omega[t] + 0.5 * urge[t] > 0.3)
        wanted = np.log(_DEPRECIATION) + scaling * k[t] + omega[t] + whim[t]
        spent[t] = np.where(zeros & (wanted < _SMALLEST_PROJECT), 0, np.exp(wanted))

    known = omega if timing == "current" else expected + np.log(np.exp(innovation).mean())
    n = (np.log(_LABOR) + _CAPITAL * k + known - wage) / (1 - _LABOR)
    added = _LABOR * n + _CAPITAL * k + omega
    gross = added - np.log(1 - _MATERIALS - _ELECTRICITY)
    years = FIRST_YEAR - _BURN_IN + np.arange(shape[0])
    regime = np.searchsorted(sorted(regimes), years, side="right")[:, None]
    response = 0.3 * regime + varying * 0.4 * k
    materials = np.log(_MATERIALS) + gross + response * omega + 0.2 * regime
    electricity = np.log(_ELECTRICITY) + gross + response * omega / 2 - 0.3 * regime
    shock = autoregression(rng, shape, lasting_shock * _LASTING, spread)
    overstated = noise * _errors(rng, shape, skewed)
    variables = {
        "VA": np.exp(added + shock - error_in_output * _PASSED_ON * overstated),
        "L": np.exp(n),
        "K": np.exp(k),
        "M": np.exp(materials + overstated),
        "E": np.exp(electricity - noise * _errors(rng, shape, skewed)),
        "I": spent,
        **({"research": studies} if research else {}),
        "omega": omega,
    }
    return panel(
        {name: values[_BURN_IN:] for name, values in variables.items()},
        {"log(L)": _LABOR, "log(K)": _CAPITAL},
        f"log(VA) ~ log(L) | log(K) | log(M) + log({'I' if investment else 'E'})",
        present=respondents(rng, periods, firms) if survey else None,
        products=(),
        **({"motion": "lag(research)"} if research else {}),
    )
