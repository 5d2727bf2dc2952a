"""The level that a category's dummies are compared with: C(x, base=-1)."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from ..table.labels import positions_among

_TREATMENT = ("Treatment", "contr.treatment")  # as patsy and formulaic spell it
_KEYWORDS = ("base", "reference", "ref")


@dataclass(frozen=True)
class Category:
    """A factor that has made dummies. Levels are written as in the dummies' names."""

    variable: str  # what stands inside C()
    levels: tuple[str, ...]  # in the column's own order if it has one, and else sorted
    base: str | None  # if the user chose one
    has_own_order: bool


def written_base(call: ast.Call) -> ast.expr | None:
    """The base among the arguments of C(). A ValueError if they hold anything else."""
    if not call.args:
        raise ValueError(call)
    rest = call.args[1:]
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    if not rest and not named:
        return None
    if "contrasts" in named:
        rest.append(named.pop("contrasts"))
    if rest:
        contrast = rest[0]
        known = isinstance(contrast, ast.Call) and ast.unparse(contrast.func) in _TREATMENT
        if len(rest) > 1 or named or not known:
            raise ValueError(call)
        assert isinstance(contrast, ast.Call)
        rest = contrast.args
        named = {keyword.arg: keyword.value for keyword in contrast.keywords}
    if len(rest) + len(named) > 1 or not set(named) <= set(_KEYWORDS):
        raise ValueError(call)
    return next(iter([*rest, *named.values()]), None)


def base_first(levels: pd.Index, labels: Sequence[str], base: object, term: str) -> pd.Index:
    """The levels, which are written as `labels`, with the base moved to the front."""
    wanted = [base]
    if base in (0, 1):  # an indicator may hold either numbers or truth values
        wanted += [int(base == 1), bool(base)]
    found = positions_among(pd.Index(labels, dtype=object), pd.Index(wanted, dtype=object))
    if (found < 0).all():
        raise DataError(
            f"{term} has no level {base!r} to take as its base. Choose among "
            f"{listing(labels, most=15)}.",
            reason="A category lacks its base level",
        )
    place = found[found >= 0][0]
    return levels[np.r_[place, np.delete(np.arange(len(levels)), place)]]
