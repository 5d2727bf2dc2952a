"""A product's technology in its several product sets: Table 2, and the test that they differ."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...._core.arrays import Array
from ...._diagnostics.errors import DataError
from ...._output.by_product import ByProduct, ProductRow

_NOT_TECHNOLOGY = ("demand_elasticity", "persistence")


def side_by_side(
    table: ByProduct, params: pd.DataFrame, laws: pd.DataFrame, shocks: Mapping[str, pd.Series]
) -> pd.DataFrame:
    """A row for each parameter, and columns for each product in each set.

    `params` and `laws` have an estimate and its interval for each name, and `shocks` those of U.
    """
    blocks = {}
    for row in table.rows:
        named = dict(zip(table.columns[:-1], row.names, strict=False))
        lines = {word: params.loc[name] for word, name in named.items() if name}
        # All coefficients of a law end as its own lag does, in [product|set].
        ending = row.names[-1].removeprefix(f"lag(productivity[{row.product}])")
        for name in laws.index[laws.index.str.endswith(ending)]:
            lines[name.removesuffix(ending)] = laws.loc[name]
        group = row.set or next(iter(shocks), "")
        if group in shocks:
            lines["mean_exp_shock"] = shocks[group]
        blocks[row.product, row.set] = pd.DataFrame(lines).T
    joined = pd.concat(blocks, axis=1, names=["product", "set", None]).sort_index(axis=1)
    return joined.loc[sorted(joined.index, key=lambda word: _place(word, table.columns))]


def _place(word: str, columns: tuple[str, ...]) -> int:
    """The paper's order: the technology, rho_0, rho_1, U and then demand."""
    later = {"constant": 1, "mean_exp_shock": 3, "demand_elasticity": 4}
    return later.get(word, 0 if word in columns else 2)


@dataclass(frozen=True)
class Counterpart:
    """One parameter of a product, as made beside others and as made alone."""

    row: ProductRow
    word: str
    name: str
    alone: str


def counterparts(table: ByProduct) -> list[Counterpart]:
    if found := list(_counterparts(table)):
        return found
    raise DataError(
        "This compares a product's technology in firms that make it alone and in others, and the "
        "fit has no product with both. With pool_sets=False, the single-product firms must reach "
        "min_obs firm-years with a lag. See product_sets(), and lower min_obs."
    )


def _counterparts(table: ByProduct) -> Iterator[Counterpart]:
    alone = {row.product: row for row in table.rows if row.set == row.product}
    for row in table.rows:
        if row.set == row.product or row.product not in alone:
            continue
        for word, name, single in zip(
            table.columns, row.names, alone[row.product].names, strict=True
        ):
            if name and single and word not in _NOT_TECHNOLOGY:
                yield Counterpart(row, word, name, single)


def differences(table: ByProduct, params: pd.Series, cov: pd.DataFrame) -> pd.DataFrame:
    """A z test for each parameter, and Holm's (1979) adjustment for their number.

    One shock drives all share equations, so the differences are nearly collinear. Wald's test of
    them all at once would then rest on second-order terms, and reject too often.
    """
    pairs = counterparts(table)
    own = params.index.get_indexer(pd.Index([pair.name for pair in pairs]))
    alone = params.index.get_indexer(pd.Index([pair.alone for pair in pairs]))
    b = params.to_numpy()
    v = cov.to_numpy()
    difference = b[own] - b[alone]
    error = np.sqrt(v[own, own] + v[alone, alone] - 2 * v[own, alone])
    pvalue = 2 * ndtr(-abs(difference) / error)
    keys = [(pair.row.set, pair.row.product, pair.word) for pair in pairs]
    return pd.DataFrame(
        {"difference": difference, "std_err": error, "pvalue": pvalue, "adjusted": _holm(pvalue)},
        pd.MultiIndex.from_tuples(keys, names=["set", "product", "parameter"]),
    )


def _holm(pvalues: Array) -> Array:
    """The i-th smallest of m becomes the largest of (m - h + 1) p_h over h <= i."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)
