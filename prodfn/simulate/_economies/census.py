"""An industry as a census records it: many products, in sets of which most are rare.

The firms are Chen and Liao's (2022). Line j has an index F_j of its own inputs, returns to scale
nu_j and a demand elasticity sigma_j:

    q_j = omega_j + nu_j log F_j(X_j)
    r_j = demand_j + a_j q_j + shock,    a_j = 1 - 1 / sigma_j

Before it sees the shock, the firm solves (in `_firms.product_lines`)

    max  E sum_j R_j - (spending on all inputs but capital),    with  sum_j K_j = K.

Few of the possible lines exist, so the solution has a row for each of the N that do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask, group_sums
from ..._diagnostics.arguments import require_between, require_choice, require_whole
from .._firms.product_lines import SimulatedLines
from .._shared import FIRST_YEAR, autoregression, generator, with_attrs

_USUAL_SHARES = {"L": 0.22, "M": 0.6, "E": 0.12, "K": 0.18}
_PERSISTENCE = 0.75
_SHOCK_SD = 0.1
_INFLATION = 0.05
_BURN_IN = 12


def census(
    firms: int = 2000,
    periods: int = 8,
    *,
    products: int = 20,
    technology: str = "cobb-douglas",
    common: bool = False,
    revenue: str = "product",
    quality: float = 0.0,
    premium: float = 0.0,
    curvature: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Chen and Liao's firms, with entry and exit, lines that come and go, and a long tail of sets.

    Sizes are skewed, each product has its own unit, and money loses 5% of its value a year. Each
    line's productivity has a persistence of 0.75. The truth is named as `pool_sets=True` names it.
    The columns `omega`, `markup` and `share_L` and so on hold each line's true productivity,
    markup and fractions of the inputs.

    Parameters
    ----------
    firms
        The number of firms.
    periods
        The number of periods.
    products
        How many there are.
    technology
        "cobb-douglas", "ces", or "nested": Cobb-Douglas with a CES bundle of `M` and energy, `E`.
    common
        Whether all products have the same technology.
    revenue
        `R` is each "product"'s own, or the firm's "total".
    quality
        The spread of a lasting shifter of each line's log demand, which the firm knows.
    premium
        What the firms that never make a second product lack in log productivity.
    curvature
        The coefficient on the square of lagged productivity, from -0.2 to 0.2.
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
    >>> df = prodfn.simulate.census(firms=100, periods=4)
    >>> df.attrs["formula"]
    'log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)'
    """
    require_whole("products", products, 1, 1000)
    require_choice("technology", technology, ["cobb-douglas", "ces", "nested"])
    require_choice("revenue", revenue, ["total", "product"])
    require_between("curvature", curvature, -0.2, 0.2)
    require_between("quality", quality, 0, 2)
    require_between("premium", premium, -2, 2)
    rng = generator(firms, periods, seed)
    true = _CensusProducts.draw(rng, products, technology, common)
    made = _product_sets(rng, (periods, firms, products))
    omega = _productivity(rng, made.shape, curvature)
    k = 4 + 1.2 * rng.standard_normal(firms) + autoregression(rng, (periods, firms), 0.8, 0.4)
    k[1:] += 0.4 * omega[:-1].mean(axis=2)
    never_diversifies = made.sum(axis=2).max(axis=0) == 1
    omega[:, never_diversifies] -= premium
    demand = 1 + 0.05 * rng.standard_normal((periods, 1, products)).cumsum(axis=0)
    demand = demand + autoregression(rng, made.shape, 0.85, quality)
    prices = autoregression(rng, (periods, firms, len(true.inputs)), 0.7, 0.25)
    shock = _SHOCK_SD * rng.standard_normal((periods, firms))

    # From here on arrays are by line, of firm i in year t and product j, or by firm-year.
    i, t, j = np.nonzero(made.swapaxes(0, 1))
    _, first_line, owner = np.unique(i * periods + t, return_index=True, return_inverse=True)
    omega = omega[t, i, j]
    demand = demand[t, i, j]
    prices = prices[t, i][first_line]
    a = 1 - 1 / true.demand_elasticity[j]
    lines = SimulatedLines(
        owner=owner,
        appeal=demand + _SHOCK_SD**2 / 2 + a * omega,
        power=a * true.returns_to_scale[j],
        shares=true.shares[j],
        substitution=true.substitution[j],
        nested=true.nested,
    )
    used, log_index = lines.optimum(prices, [true.inputs.index("K")], k[t, i][first_line, None])
    totals = group_sums(used, owner)
    q = omega + true.returns_to_scale[j] * log_index
    sales = np.exp(demand + a * q + shock[t, i] + _INFLATION * t)
    spending = (totals * np.exp(prices))[owner] * np.exp(_INFLATION * t)[:, None]

    columns = {
        "firm": i + 1,
        "year": t + FIRST_YEAR,
        "product": true.labels[j],
        "Q": np.exp(q + true.log_unit[j]),
        "R": sales if revenue == "product" else np.bincount(owner, sales)[owner],
    }
    for m, name in enumerate(true.inputs):
        columns[name] = totals[owner, m]
    for m, name in enumerate(true.flexible_inputs):
        columns[f"E{name}"] = spending[:, m]
    columns |= {"omega": omega + true.log_unit[j], "markup": 1 / a}
    for m, name in enumerate(true.inputs):
        columns[f"share_{name}"] = used[:, m] / totals[owner, m]
    truth = true.by_name(np.log(totals).mean(axis=0))
    return with_attrs(pd.DataFrame(columns), truth, true.formula, product="product")


@dataclass(frozen=True)
class _CensusProducts:
    """Each product's technology, demand and unit."""

    technology: str
    inputs: str  # their columns' names, a letter each, with capital last
    shares: Array  # (products, inputs)
    returns_to_scale: Array  # nu
    substitution: Array
    demand_elasticity: Array  # sigma
    log_unit: Array

    @classmethod
    def draw(
        cls, rng: np.random.Generator, products: int, technology: str, common: bool
    ) -> _CensusProducts:
        inputs = "MELK" if technology == "nested" else "LMK"
        usual_shares = [_USUAL_SHARES[name] for name in inputs]
        shares = rng.uniform(0.65, 1.35, (products, len(inputs))) * usual_shares
        shares /= shares.sum(axis=1, keepdims=True)
        substitution = np.ones(products)
        if technology != "cobb-douglas":
            substitution = rng.uniform(0.5, 0.85, products)
        nu = rng.uniform(0.88, 1, products)
        sigma = rng.uniform(3, 6, products)
        log_unit = rng.uniform(-4, 8, products)
        own = np.zeros(products, dtype=int) if common else np.arange(products)
        return cls(technology, inputs, shares[own], nu[own], substitution[own], sigma, log_unit)

    @property
    def labels(self) -> Array:
        products = len(self.shares)
        return np.array([f"p{j + 1:0{len(str(products))}d}" for j in range(products)])

    @property
    def flexible_inputs(self) -> str:
        return self.inputs[:-1]

    @property
    def nested(self) -> int:
        """How many of the first inputs form a bundle within a Cobb-Douglas."""
        return 2 if self.technology == "nested" else 0

    @property
    def formula(self) -> str:
        flexible = " + ".join(f"log({name})" for name in self.flexible_inputs)
        spending = " + ".join(f"log(E{name})" for name in self.flexible_inputs)
        return f"log(Q) | log(R) ~ {flexible} | log(K) | {spending}"

    def by_name(self, mean_inputs: Array) -> dict[str, float]:
        """The parameters as a fit names them, at the firms' mean log inputs x.

        The inputs in a CES divide their total share in proportion to share * exp(g x), where
        g = 1 - 1 / substitution.
        """
        in_ces = slice(self.nested or None)
        terms = (self.shares * np.exp(np.outer(1 - 1 / self.substitution, mean_inputs)))[:, in_ces]
        total_share = self.shares[:, in_ces].sum(axis=1)
        coefficients = self.shares.copy()
        coefficients[:, in_ces] = terms * (total_share / terms.sum(axis=1))[:, None]
        if self.technology != "ces":
            coefficients *= self.returns_to_scale[:, None]

        parameters = {f"log({name})": coefficients[:, m] for m, name in enumerate(self.inputs)}
        if self.technology == "ces":
            parameters["returns_to_scale"] = self.returns_to_scale
            parameters["substitution"] = self.substitution
        elif self.technology == "nested":
            parameters["nest_substitution"] = self.substitution
        parameters["demand_elasticity"] = self.demand_elasticity
        return {
            f"{name}[{label}]": value
            for name, values in parameters.items()
            for label, value in zip(self.labels, values, strict=True)
        }


def _product_sets(rng: np.random.Generator, shape: tuple[int, int, int]) -> Mask:
    """Popularity follows Zipf's law. A firm keeps its first product, and reviews the others."""
    periods, firms, products = shape
    taste = rng.gumbel(size=(firms, products)) - np.log(2 + np.arange(products))
    rank = products - 1 - np.argsort(np.argsort(taste))  # zero for the firm's first product
    is_able = rank < rng.geometric(0.38, (firms, 1))
    is_active = (autoregression(rng, shape, 0.95, 1.0) > -0.7) | (rank == 0)

    is_incumbent = rng.random(firms) < 0.7
    entry_year = np.where(is_incumbent, 0, rng.integers(0, periods, firms))
    age = np.arange(periods)[:, None] - entry_year
    lifetime = rng.geometric(0.06, firms)
    responds = rng.random((periods, firms)) > 0.03
    present = (age >= 0) & (age < lifetime) & responds
    return is_able & is_active & present[..., None]


def _productivity(rng: np.random.Generator, shape: tuple[int, ...], curvature: float) -> Array:
    """omega' = persistence omega + curvature (min(omega^2, 1) - 0.07) + innovation.

    Half of each innovation's variance is common to the firm's lines.
    """
    periods, firms, products = shape
    omega = np.zeros((firms, products))
    path = []
    for _ in range(_BURN_IN + periods):
        shocks = rng.standard_normal((firms, products)) + rng.standard_normal((firms, 1))
        omega = _PERSISTENCE * omega + curvature * (np.minimum(omega**2, 1) - 0.07) + 0.12 * shocks
        path.append(omega)
    return np.array(path[_BURN_IN:])
