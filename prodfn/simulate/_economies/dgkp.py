"""Quality and input prices, as in De Loecker, Goldberg, Khandelwal and Pavcnik (2016).

Line j has measured log inputs x_j, which overstate its real ones by a premium in their prices:

    input index   z_j = b'(x_j - premium_j)
    output        q_j = scale_j z_j + curvature z_j^2 / 2 + omega + unit_j
    revenue       r_j = q_j / markup_j + demand_j
    premium       0.3 (log price - its mean) + 0.03 (market share over its mean - 1)

The means are those of single-product firms. Each firm takes the premium as given, buys labor and
materials, and divides its capital, to maximize profit. With C_j a line's spending on any input over
that input's weight b, the first-order conditions are

    C_j = R_j (scale_j + curvature z_j) / markup_j,    K_j / K = C_j / sum_i C_i.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask
from ..._diagnostics.arguments import require_between, require_choice, require_whole
from ..._diagnostics.errors import FormulaError
from .._shared import autoregression, generator, panel

_INPUTS = ("log(L)", "log(M)", "log(K)")
_WEIGHTS = np.array([0.25, 0.5, 0.15])  # b
_CURVATURE = -0.04  # under the translog
_PREMIUM_ON_PRICE = 0.3
_PREMIUM_ON_SHARE = 0.03


def dgkp(
    firms: int = 3000,
    periods: int = 8,
    *,
    products: int = 2,
    technology: str = "cobb-douglas",
    common: bool = True,
    noise: float = 0.1,
    markup_sd: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Firms make one product, and all products in the years when they are productive or large.

    Each line faces a CES demand curve, and pays more for all inputs the higher its price and market
    share are. `L` and `M` are spending over local price indexes, and `K` is a value, so all three
    include that premium. The firm takes it as given, buys labor and materials, and divides its
    capital, to maximize profit. The columns `allocation`, `markup`, `marginal_cost` and
    `planned_share` hold each line's truth.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    products
        How many there are.
    technology
        "cobb-douglas" or "translog".
    common
        Whether products share a technology. If not, their returns to scale differ.
    noise
        The standard deviation of an ex-post shock to quantity and revenue.
    markup_sd
        That of a persistent shock to the log of a line's markup less one.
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
    >>> df = prodfn.simulate.dgkp(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)'
    """
    require_choice("technology", technology, ["cobb-douglas", "translog"])
    require_choice("common", common, [True, False])
    require_whole("products", products, 1)
    require_between("noise", noise, 0)
    require_between("markup_sd", markup_sd, 0, 0.5)
    rng = generator(firms, periods, seed)
    curvature = _CURVATURE if technology == "translog" else 0.0
    industry = _QualityIndustry.draw(rng, (periods, firms, products), common, curvature, markup_sd)
    outcome = industry.equilibrium()

    shock = noise * rng.standard_normal(industry.made.shape)
    labor, materials = (np.exp(outcome.purchases) * industry.made).sum(axis=-1, keepdims=True)
    variables = {
        "Q": np.exp(outcome.q + shock),
        "R": np.exp(outcome.r + shock),
        "L": labor,
        "M": materials,
        "K": np.exp(industry.k),
        "EL": labor * np.exp(industry.input_prices[0]),
        "EM": materials * np.exp(industry.input_prices[1]),
        "omega": industry.omega,
        "allocation": outcome.allocation,
        "markup": industry.markup,
        "planned_share": outcome.market_share,
        "marginal_cost": np.exp(outcome.r - outcome.q) / industry.markup,
    }

    labels = [f"p{j + 1}" for j in range(products)]
    mean_index = _WEIGHTS @ [np.log(labor).mean(), np.log(materials).mean(), industry.k.mean()]
    suffixes = [""] if common else [f"[{label}]" for label in labels]
    truth = {}
    for suffix, scale in zip(suffixes, industry.scale, strict=False):
        for name, value in _coefficients(scale, curvature, mean_index).items():
            truth[name + suffix] = value
    formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    return panel(variables, truth, formula, products=labels, present=industry.made)


@dataclass(frozen=True)
class _LineOutcomes:
    """What follows from each line's spending and premium. Arrays are (periods, firms, products)."""

    allocation: Array  # the line's fraction of the firm's inputs
    purchases: Array  # (2, ...) measured log labor and materials
    index: Array  # z
    q: Array
    r: Array
    market_share: Array


@dataclass(frozen=True)
class _QualityIndustry:
    """Everything that is random before the firms choose. A firm's values have one last column."""

    made: Mask  # (periods, firms, products)
    omega: Array
    k: Array
    input_prices: Array  # (2, periods, firms, 1) the local log indexes for labor and materials
    demand: Array
    markup: Array
    scale: Array  # (products,)
    log_unit: Array  # (products,)
    curvature: float
    common: bool

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        shape: tuple[int, int, int],
        common: bool,
        curvature: float,
        markup_sd: float,
    ) -> _QualityIndustry:
        periods, firms, products = shape
        by_firm = (periods, firms, 1)
        # Capital depends on last year's productivity, and scope on last year's capital.
        omega_path = autoregression(rng, (periods + 2, firms, 1), 0.8, 0.25)
        k_path = 0.8 * omega_path[:-1] + autoregression(rng, (periods + 1, firms, 1), 0.6, 0.6)
        omega = omega_path[2:]
        makes_all = omega + 0.25 * k_path[:-1] + 0.25 * rng.standard_normal(by_firm) > 0.45
        is_main_product = np.arange(firms)[:, None] % products == np.arange(products)
        input_prices = np.stack([autoregression(rng, by_firm, rho, 0.25) for rho in (0.25, 0.1)])
        demand = autoregression(rng, shape, 0.4, 0.25)
        markup_shock = autoregression(rng, shape, 0.6, markup_sd).clip(-0.5)
        position = np.linspace(0, 1, products)  # from the first product to the last
        usual_markup = 1.5 + 0.3 * position
        return cls(
            made=makes_all | is_main_product,
            omega=omega,
            k=k_path[1:],
            input_prices=input_prices,
            demand=demand,
            markup=1 + (usual_markup - 1) * np.exp(markup_shock),
            scale=np.ones(products) if common else 1 - 0.15 * position,
            log_unit=position,
            curvature=curvature,
            common=common,
        )

    def equilibrium(self) -> _LineOutcomes:
        """The fixed point in each line's log spending C_j and premium, by damped iteration."""
        alone = self.made & (self.made.sum(axis=-1, keepdims=True) == 1)
        spending = -np.ones(self.made.shape)
        premium = np.zeros(self.made.shape)
        for _ in range(500):
            outcome = self._outcomes(spending, premium)
            mean_share = _mean_over(alone, outcome.market_share, pooled=self.common)
            relative_share = outcome.market_share * self.made / (mean_share + 1e-300)
            price = outcome.r - outcome.q
            new_premium = _PREMIUM_ON_PRICE * (price - _mean_over(alone, price, pooled=False))
            new_premium += _PREMIUM_ON_SHARE * (relative_share - 1)
            elasticity = np.maximum(self.scale + self.curvature * outcome.index, 0.05)
            new_spending = outcome.r + np.log(elasticity / self.markup)
            if max(abs(new_spending - spending).max(), abs(new_premium - premium).max()) < 1e-11:
                return outcome
            # A large line's premium responds strongly to its own share, and would overshoot.
            damping = 1 + _PREMIUM_ON_SHARE * relative_share
            spending = spending + (new_spending - spending) / damping
            premium = premium + (new_premium - premium) / damping
        raise FormulaError("The simulated markets do not clear. Lower markup_sd or firms.")

    def _outcomes(self, spending: Array, premium: Array) -> _LineOutcomes:
        firm_spending = (np.exp(spending) * self.made).sum(axis=-1, keepdims=True)
        allocation = np.where(self.made, np.exp(spending) / firm_spending, 1)
        purchases = np.log(_WEIGHTS[:2, None, None, None]) + spending - self.input_prices
        capital = self.k + np.log(allocation)
        x = np.concatenate([purchases, capital[None]])
        z = np.tensordot(_WEIGHTS, x - premium, 1)
        q = self.scale * z + self.curvature * z**2 / 2 + self.omega + self.log_unit
        r = q / self.markup + self.demand
        market_revenue = (np.exp(r) * self.made).sum(axis=1, keepdims=True)
        market_share = np.exp(r) / np.maximum(market_revenue, 1e-300)
        return _LineOutcomes(allocation, purchases, z, q, r, market_share)


def _mean_over(cells: Mask, values: Array, *, pooled: bool) -> Array:
    """The mean over the marked cells, of all products or of each. One where there is none."""
    axes = (0, 1, 2) if pooled else (0, 1)
    count = cells.sum(axis=axes)
    return np.where(count > 0, (values * cells).sum(axis=axes) / np.maximum(count, 1), 1.0)


def _coefficients(scale: float, curvature: float, mean_index: float) -> dict[str, float]:
    """One technology's true coefficients, on log inputs measured from their means."""
    truth = dict(zip(_INPUTS, _WEIGHTS * (scale + curvature * mean_index), strict=True))
    if curvature:
        for i, j in itertools.combinations_with_replacement(range(3), 2):
            derivative = curvature * _WEIGHTS[i] * _WEIGHTS[j]
            truth[f"{_INPUTS[i]}:{_INPUTS[j]}"] = derivative / 2 if i == j else derivative
    return truth | {"output_price": _PREMIUM_ON_PRICE, "market_share": _PREMIUM_ON_SHARE}
