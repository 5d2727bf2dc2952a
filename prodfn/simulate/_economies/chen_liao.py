"""Firms that split their inputs among product lines, as in Chen and Liao (2022).

Line j has an index F_j of its own inputs, returns to scale nu_j and a demand elasticity sigma_j:

    q_j = omega_j + nu_j log F_j(L_j, M_j, K_j)
    r_j = shifter_j + a_j q_j + shock,    a_j = 1 - 1 / sigma_j

Before it sees the shock, the firm solves (in `_firms.product_lines`)

    max  E sum_j R_j - W sum_j L_j - P sum_j M_j,    with  sum_j K_j = K.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.errors import FormulaError
from .._firms.product_lines import SimulatedLines
from .._shared import autoregression, generator, panel

_PRODUCTS = ("a", "b", "c", "d")
_INPUTS = "LMK"
_SHARES = np.array([[0.3, 0.6, 0.1], [0.1, 0.6, 0.3], [0.35, 0.45, 0.2], [0.2, 0.55, 0.25]])
_SHOCK_VARIANCE = 0.03
_BURN_IN = 20


def chen_liao(
    firms: int = 1000,
    periods: int = 5,
    *,
    products: int = 2,
    technology: str = "cobb-douglas",
    sets: Sequence[str] | None = None,
    revenue: str = "total",
    dynamic_labor: bool = False,
    paper: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Products a, b, ... with a technology and a demand curve each, and VAR(1) productivity.

    The columns `omega`, `share_L`, `share_M` and `share_K` hold each line's true productivity and
    fractions of the inputs.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    products
        From 1 to 4.
    technology
        "cobb-douglas" or "ces".
    sets
        Product sets such as ``("a", "b", "ab")``, which firms are dealt in turn and keep. By
        default every firm makes everything. The truth is named as `pool_sets=True` names it.
    revenue
        `R` is the firm's "total", or each "product"'s own.
    dynamic_labor
        Whether labor, like capital, is set a period ahead.
    paper
        The design of the paper's Section 5, which has 1,500 firms and 2 periods: one demand curve
        and substitution for both products, equal input prices, and no shock to capital. The
        truth is named as `common=("substitution", "demand")` names it.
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
    >>> df = prodfn.simulate.chen_liao(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)'
    """
    require_choice("products", products, [2] if paper else [1, 2, 3, 4])
    require_choice("technology", technology, ["cobb-douglas", "ces"])
    require_choice("revenue", revenue, ["total", "product"])
    rng = generator(firms, periods, seed)
    shape = (periods, firms, products)
    true = _TrueProducts.of(products, technology == "ces", paper)
    made = _product_sets(shape, true.labels, sets)

    omega, k = _paper_states(rng, shape) if paper else _states(rng, shape)
    fixed = {"K": k}
    if dynamic_labor:
        fixed = {"L": 0.5 * k + autoregression(rng, k.shape, 0.6, 0.5), "K": k}
    prices = np.zeros((periods, firms, 3))
    drawn_prices = autoregression(rng, (periods, firms, 2), 0.7, 0.25)
    shifter = np.zeros((periods, 1, products))
    if not paper:
        prices[..., :2] = drawn_prices
        shifter = 0.7 + 0.1 * rng.standard_normal(shifter.shape)

    a = true.inverse_markup
    appeal = shifter + _SHOCK_VARIANCE / 2 + a * omega
    inputs, log_index = _optimum(true, made, appeal, prices, fixed)
    totals = inputs.sum(axis=2)
    q = omega + true.returns_to_scale * log_index
    shock = _SHOCK_VARIANCE**0.5 * rng.standard_normal((periods, firms, 1))
    sales = made * np.exp(shifter + a * q + shock)
    spending = totals * np.exp(prices)

    variables = {"Q": np.exp(q), "R": sales if revenue == "product" else sales.sum(axis=2)}
    for m, name in enumerate(_INPUTS):
        variables[name] = totals[..., m]
    variables |= {"EL": spending[..., 0], "EM": spending[..., 1], "omega": omega}
    for m, name in enumerate(_INPUTS):
        variables[f"share_{name}"] = inputs[..., m] / totals[..., [m]]

    if dynamic_labor:
        input_order = "MLK"
        formula = "log(Q) | log(R) ~ log(M) | log(L) + log(K) | log(EM)"
    else:
        input_order = "LMK"
        formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    truth = true.by_name(np.log(totals).mean(axis=(0, 1)), input_order)
    if paper:
        truth = _with_common(truth, ("substitution", "demand_elasticity"))
    return panel(variables, truth, formula, products=true.labels, present=made)


@dataclass(frozen=True)
class _TrueProducts:
    """Each product's technology and demand."""

    labels: tuple[str, ...]
    ces: bool
    shares: Array  # (products, 3)
    returns_to_scale: Array  # nu
    substitution: Array
    demand_elasticity: Array  # sigma

    @classmethod
    def of(cls, products: int, ces: bool, paper: bool) -> _TrueProducts:
        if paper:
            nu = np.ones(2)
            substitution = np.full(2, 0.8)
            sigma = np.full(2, 3.0)
        else:
            nu = np.array([1.0, 0.9, 0.95, 1.0])[:products]
            substitution = np.array([0.7, 1.5, 0.5, 1.3])[:products]
            sigma = np.array([3.0, 4.0, 3.5, 2.5])[:products]
        if not ces:
            substitution = np.ones(products)
        return cls(_PRODUCTS[:products], ces, _SHARES[:products], nu, substitution, sigma)

    @property
    def inverse_markup(self) -> Array:
        return 1 - 1 / self.demand_elasticity

    def by_name(self, mean_inputs: Array, input_order: str) -> dict[str, float]:
        """The parameters as a fit names them. CES shares are those at these mean log inputs."""
        if self.ces:
            terms = self.shares * np.exp(np.outer(1 - 1 / self.substitution, mean_inputs))
            coefficients = terms / terms.sum(axis=1, keepdims=True)
        else:
            coefficients = self.shares * self.returns_to_scale[:, None]
        truth = {}
        for j, label in enumerate(self.labels):
            for name in input_order:
                truth[f"log({name})[{label}]"] = coefficients[j, _INPUTS.index(name)]
            if self.ces:
                truth[f"returns_to_scale[{label}]"] = self.returns_to_scale[j]
                truth[f"substitution[{label}]"] = self.substitution[j]
        for label, sigma in zip(self.labels, self.demand_elasticity, strict=True):
            truth[f"demand_elasticity[{label}]"] = sigma
        return truth


def _with_common(truth: dict[str, float], common: tuple[str, ...]) -> dict[str, float]:
    """The same, with one unlabeled entry for each parameter that the products have in common."""
    merged = {name: value for name, value in truth.items() if not name.startswith(common)}
    for name in common:
        if f"{name}[a]" in truth:
            merged[name] = truth[f"{name}[a]"]
    return merged


def _product_sets(
    shape: tuple[int, int, int], labels: Sequence[str], sets: Sequence[str] | None
) -> Mask:
    """Whether each line is made. Firms are dealt the `sets` in turn."""
    made = np.ones(shape, dtype=bool)
    if not sets:
        return made
    if not all(letters and set(letters) <= set(labels) for letters in sets):
        raise FormulaError(f"Each of sets must be made of the letters {''.join(labels)}.")
    dealt = itertools.islice(itertools.cycle(sets), shape[1])
    return made & np.array([[label in letters for label in labels] for letters in dealt])


def _optimum(
    true: _TrueProducts, made: Mask, appeal: Array, prices: Array, fixed: dict[str, Array]
) -> tuple[Array, Array]:
    """Each line's inputs (periods, firms, products, 3) and log F_j, both zero if it is not made.

    `fixed` has the firm's log totals of the inputs that are set ahead. Their shadow prices go into
    `prices`.
    """
    period, firm, product = np.nonzero(made)
    lines = SimulatedLines(
        owner=period * made.shape[1] + firm,
        appeal=appeal[made],
        power=(true.inverse_markup * true.returns_to_scale)[product],
        shares=true.shares[product],
        substitution=true.substitution[product],
    )
    places = [_INPUTS.index(name) for name in fixed]
    totals = np.column_stack([total.ravel() for total in fixed.values()])
    inputs = np.zeros((*made.shape, 3))
    log_index = np.zeros(made.shape)
    inputs[made], log_index[made] = lines.optimum(prices.reshape(-1, 3), places, totals)
    return inputs, log_index


def _states(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    """Productivity, in which the first product spills over to the second, and log capital."""
    periods, firms, products = shape
    transition = np.diag([0.8, 0.7, 0.75, 0.65][:products])
    if products > 1:
        transition[1, 0] = 0.1
    omega = np.zeros((_BURN_IN + periods, firms, products))
    k = np.zeros((_BURN_IN + periods, firms))
    for t in range(1, len(omega)):
        line_shocks = 0.27 * rng.standard_normal((firms, products))
        firm_shock = 0.1 * rng.normal(size=(firms, 1))
        omega[t] = omega[t - 1] @ transition.T + (line_shocks + firm_shock)
        investment = 0.2 * omega[t - 1].mean(axis=1) + 0.3 * rng.standard_normal(firms)
        k[t] = 0.85 * k[t - 1] + investment
    return omega[_BURN_IN:], k[_BURN_IN:]


def _paper_states(rng: np.random.Generator, shape: tuple[int, int, int]) -> tuple[Array, Array]:
    """Productivity and log capital in the paper's Section 5, where capital has no shock."""
    periods, firms, _ = shape
    omega = rng.standard_normal(shape)
    omega[0] += 3
    k = np.zeros((periods, firms))
    k[0] = 10 + rng.standard_normal(firms)
    for t in range(1, periods):
        omega[t] += 0.2 + omega[t - 1] * [0.8, 0.9]
        k[t] = 0.9 * k[t - 1] + omega[t - 1] @ [0.02, 0.03]
    return omega, k
