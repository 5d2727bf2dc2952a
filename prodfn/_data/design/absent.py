"""Rows of zeros, which stand for absent firm-years in a panel that was filled out to be balanced.

Under a log they are left out anyway. In columns that are logs already, they would count as firms
that make one unit from one unit of each input.
"""

from __future__ import annotations

import re

import numpy as np

from ..._core.arrays import Array, Ints, Mask
from ..._diagnostics.errors import DataError
from ..formula.grammar import Roles, Term
from ..panel.keys import Keys
from ..panel.panel import Panel
from ..table.table import Table
from ..terms.columns import Builder

_REASON = "zero in output and inputs, as for an absent firm"
_NEXT_COUNT = 0.75  # a little over log(2), the step from one unit to two


def present_panel(table: Table, keys: Keys, roles: Roles, unique: bool = True) -> Panel:
    """The panel as if the table had no rows of zeros, which then are no lags and hide no exits."""
    panel = Panel(table, keys, unique)
    absent = _absent(Builder(table, panel, {}), roles, panel.firm)
    if absent is None:
        return panel
    rows = np.zeros(len(table.index), dtype=bool)
    rows[panel.order[absent]] = True
    return Panel(table, keys, unique, without={_REASON: rows})


def _absent(builder: Builder, roles: Roles, firm: Ints) -> Mask | None:
    """The sorted rows where output is zero and so are two other variables, or the only other."""
    # A plain log of zero has a reason of its own, and needs no reading here.
    if re.fullmatch(r"(np\.)?(log|ln)\([^+]*\)", roles.output.name):
        return None
    output = _source(builder, roles.output)
    if output is None or not (output == 0).any():
        return None
    terms = dict.fromkeys((*roles.free, *roles.state, *roles.third_part))
    others = [x for term in terms if (x := _source(builder, term)) is not None]
    if not others:
        return None
    zeros = np.sum([x == 0 for x in others], axis=0)
    known = np.sum([~np.isnan(x) for x in others], axis=0)
    absent = (output == 0) & (zeros >= np.clip(known, 1, 2))
    if absent.all() or not absent.any():
        return None
    if _is_rounding(output, absent) or _is_base_period(output, absent, firm):
        return None
    return absent


def _source(builder: Builder, term: Term) -> Array | None:
    """The column that a term is a form of: y in I(y - deflator), and K in lag(K)."""
    try:
        with np.errstate(all="ignore"):
            builder.factors(term)
    except DataError:  # another table need not have it, and the fit reports any other fault
        return None
    names = [name for name, _ in builder.read[term] if name in builder.values]
    if not names:
        return None

    def place(name: str) -> int:
        found = re.search(rf"(?<!\w){re.escape(name)}(?![\w(])", term.name)
        return found.start() if found else len(term.name)

    return builder.values[min(names, key=place)]


def _is_rounding(output: Array, absent: Mask) -> bool:
    """Whether the values next to zero are about as common, as among the smallest firms."""
    near = output[(output != 0) & (abs(output) < _NEXT_COUNT)]
    commonest = np.unique(near, return_counts=True)[1].max(initial=0)
    return bool(absent.sum() <= 2 * commonest)


def _is_base_period(output: Array, absent: Mask, firm: Ints) -> bool:
    """Whether the columns are index numbers, which each firm has at zero once."""
    each = np.bincount(firm, absent)[np.unique(firm)]
    return bool(each.max() == 1 and each.mean() > 0.5 and np.nanmedian(abs(output)) < 1)
