"""Chen and Liao's (2022) application: makers of rice and mixed feed, of which few make both.

Firms solve the problem in `chen_liao`. The numbers of firms follow the paper's Table 1, and the
technologies, demand and shocks its Table 2. Capital's elasticity is 0.02, where the paper's
estimates lie between zero and 0.01: a firm has no optimal split of an input that it has no use for.
The paper does not report the rest.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._diagnostics.arguments import require_choice
from .._firms.product_lines import SimulatedLines
from .._shared import autoregression, generator, panel, respondents

_PRODUCTS = ("feed", "rice")
_SETS = ("feed", "rice", "feed+rice")
_MAKES = np.array([[True, False], [False, True], [True, True]])
_FIRM_SHARES = (0.68, 0.27, 0.05)
_DEMAND_ELASTICITY = np.array([8.4, 21.8])
_MEAN_EXP_SHOCK = np.array([1.05, 1.06, 1.185])  # by set
# By product: labor, materials and capital.
_ALONE = np.array([[0.023, 0.891, 0.02], [0.017, 0.777, 0.02]])
_TOGETHER = np.array([[0.049, 0.867, 0.02], [0.016, 0.862, 0.02]])
_PERSISTENCE = np.array([0.8, 0.65])
_PRODUCTIVITY_SD = 0.1
_SUBSTITUTION = 0.7
_PRICES = np.log([0.04, 0.85, 1.0])  # at which a typical firm uses about one unit of each input


def grain(
    firms: int = 2000,
    periods: int = 7,
    *,
    technology: str = "cobb-douglas",
    equal: bool = False,
    revenue: str = "total",
    seed: int = 0,
) -> pd.DataFrame:
    """Rice and mixed feed, with technologies that differ between single- and two-product firms.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    technology
        "cobb-douglas", or "ces" with an elasticity of substitution of 0.7.
    equal
        Whether two-product firms have the technologies of the single-product ones.
    revenue
        `R` is the firm's "total", as in the paper, or each "product"'s own.
    seed
        Of the random draws. The same seed gives the same table.

    Returns
    -------
    pandas.DataFrame
        A row for each firm, period and product, in levels, with true log productivity in `omega`.
        Its `attrs` hold the "truth", the "formula" and the other "arguments" of `prodfn.fit`.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.grain()
    >>> df.attrs["truth"]["log(M)[rice|feed+rice]"]
    0.862
    """
    require_choice("technology", technology, ["cobb-douglas", "ces"])
    require_choice("equal", equal, [False, True])
    require_choice("revenue", revenue, ["total", "product"])
    rng = generator(firms, periods, seed)
    shape = (periods, firms, len(_PRODUCTS))
    kind = rng.choice(len(_SETS), firms, p=_FIRM_SHARES)
    present = respondents(rng, periods, firms)[..., None] & _MAKES[kind]
    by_set = np.array([_ALONE, _ALONE, _ALONE if equal else _TOGETHER])  # (sets, products, inputs)
    theta = _SUBSTITUTION if technology == "ces" else 1.0

    omega, k = _states(rng, shape)
    prices = _PRICES + autoregression(rng, (periods, firms, 3), 0.8, 0.3) * [1, 0.1, 0]
    variance = 2 * np.log(_MEAN_EXP_SHOCK)[kind, None]
    shock = variance**0.5 * rng.standard_normal((periods, firms, 1))
    shifter = 0.03 * rng.standard_normal((periods, 1, len(_PRODUCTS)))

    a = 1 - 1 / _DEMAND_ELASTICITY
    nu = by_set.sum(axis=2)[kind]
    shares = by_set[kind] / nu[..., None]
    period, firm, product = np.nonzero(np.broadcast_to(_MAKES[kind], shape))
    lines = SimulatedLines(
        owner=period * firms + firm,
        appeal=(shifter + variance / 2 + a * omega)[period, firm, product],
        power=(a * nu)[firm, product],
        shares=shares[firm, product],
        substitution=np.full(len(firm), theta),
    )
    inputs = np.zeros((*shape, 3))
    log_index = np.zeros(shape)
    optimum = lines.optimum(prices.reshape(-1, 3), [2], k.reshape(-1, 1))
    inputs[period, firm, product], log_index[period, firm, product] = optimum
    totals = inputs.sum(axis=2)
    q = omega + nu * log_index
    sales = _MAKES[kind] * np.exp(shifter + a * q + shock)
    spending = totals * np.exp(prices)

    variables = {"Q": np.exp(q), "R": sales if revenue == "product" else sales.sum(axis=2)}
    variables |= {name: totals[..., m] for m, name in enumerate("LMK")}
    variables |= {"EL": spending[..., 0], "EM": spending[..., 1], "omega": omega}
    center = np.log(totals[present.any(axis=2)]).mean(axis=0)
    formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    truth = _truth(by_set, theta, center)
    return panel(variables, truth, formula, products=_PRODUCTS, present=present)


def _states(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    """Productivity, whose innovations a firm's lines partly share, and log capital."""
    periods, firms, _ = shape
    draws = 0.8 * rng.standard_normal((periods + 1, firms, 1))
    draws = draws + 0.6 * rng.standard_normal((periods + 1, *shape[1:]))
    omega = _PRODUCTIVITY_SD * draws
    for t in range(1, periods + 1):
        omega[t] = _PERSISTENCE * omega[t - 1] + (1 - _PERSISTENCE**2) ** 0.5 * omega[t]
    k = autoregression(rng, (periods, firms), 0.9, 1.2) + omega[:-1].mean(axis=2)
    return omega[1:], k


def _truth(by_set: Array, theta: float, center: Array) -> dict[str, float]:
    """The parameters as a fit names them. CES shares are those at these mean log inputs."""
    truth = {}
    for i, j in np.argwhere(_MAKES):
        label = f"{_PRODUCTS[j]}|{_SETS[i]}"
        coefficients = by_set[i, j]
        if theta != 1:
            truth[f"returns_to_scale[{label}]"] = coefficients.sum()
            truth[f"substitution[{label}]"] = theta
            terms = coefficients * np.exp((1 - 1 / theta) * center)
            coefficients = terms / terms.sum()
        for name, value in zip("LMK", coefficients, strict=True):
            truth[f"log({name})[{label}]"] = value
    for product, sigma in zip(_PRODUCTS, _DEMAND_ELASTICITY, strict=True):
        truth[f"demand_elasticity[{product}]"] = sigma
    return truth
