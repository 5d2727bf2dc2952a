"""Evaluating the inside of a term, such as log(VA / deflator), on the sorted panel.

formulaic splits a formula into terms. Their values are computed here, because its own evaluation
takes lags across firms, lets columns named Q, I or C hide its functions, keeps small integer
types, and cannot say why a value is missing. Only the functions listed below can be called.
"""

from __future__ import annotations

import ast
import operator
import unicodedata
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from ..._core.arrays import Array, Ints, Mask, shifted
from ..._diagnostics.arguments import require_whole
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import counted, suggestion
from ..formula.aliases import Aliased
from ..formula.grammar import Factor
from ..formula.habits import function_advice
from ..panel.dates import NUMBER_FORMS
from ..panel.panel import Panel
from ..table.labels import categories
from ..table.table import Table, holds_numbers
from .bases import written_base

_LOGS = {"log": np.log, "ln": np.log, "log2": np.log2, "log10": np.log10}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_LOGS,
    **{name: getattr(np, name) for name in ("exp", "log1p", "sqrt", "square", "abs", "arcsinh")},
    **{name: getattr(np, name) for name in ("sign", "floor", "ceil", "round", "power", "clip")},
    **{name: getattr(np, name) for name in ("minimum", "maximum")},
    "where": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no)),
    "I": lambda x: x,
}
_LEARNED = ("center", "scale", "poly", "bs")  # formulaic's transforms that remember the fit's data
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.minimum,
    ast.BitOr: np.maximum,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Invert: lambda x: 1 - x,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda x, values: pd.Index(x).isin(values),
    ast.NotIn: lambda x, values: ~pd.Index(x).isin(values),
}


@lru_cache(maxsize=256)
def _parsed(factor: Factor) -> tuple[Aliased, ast.expr]:
    if factor.is_column:
        return Aliased(""), ast.Name(factor.text)
    names = Aliased(factor.text)
    return names, ast.parse(names.source, mode="eval").body


class Expression:
    """One factor of a term. `faults` collects, as it is evaluated, why values went missing.

    `memory` keeps what transforms learn from the fit's table, for use on other tables. With
    `ahead`, each value is the latest known stand-in for next period's: lag(x) is x, and so is x.
    """

    def __init__(
        self, factor: Factor, table: Table, panel: Panel, memory: dict[str, Any], ahead: bool
    ) -> None:
        self._text = factor.text
        self._table = table
        self._panel = panel
        self._memory = memory
        self._lag = -int(ahead)
        self._names, self._node = _parsed(factor)
        self.faults: list[tuple[str, Mask]] = []
        self.read: set[tuple[str, int]] = set()  # each column used, with its lag
        self.values: dict[str, Array] = {}  # of the columns read as numbers, before any lag
        self.levels: dict[Hashable, pd.Index] = {}  # of those read as categories
        # Arithmetic on periods such as 201012 is on those numbers, and not on their count.
        self._as_written = panel.keys.form in NUMBER_FORMS and any(
            isinstance(node, ast.BinOp | ast.Compare) for node in ast.walk(self._node)
        )

    def numbers(self) -> Array:
        """(N,), or (N, columns) from poly and bs."""
        values = self._numbers(self._node, self._lag)
        return np.full(len(self._panel.order), values) if np.ndim(values) == 0 else values

    def categories(self) -> tuple[Ints, pd.Index]:
        return self._categories(self._node, self._lag)

    @property
    def declared_categorical(self) -> bool:
        return self._function(self._unlagged()) == "C"

    @property
    def base(self) -> object:
        """The level that C() was given as its base, or None."""
        node = self._unlagged()
        if not (isinstance(node, ast.Call) and self.declared_categorical):
            return None
        try:
            base = written_base(node)
        except ValueError:
            raise self._refuse(
                "C() takes one column, and perhaps the level to leave out, as in C(x, base=-1). "
                "It has no other contrasts: test those with wald_test()."
            ) from None
        if isinstance(base, ast.Name):
            raise self._refuse(f"put the base level in quotes, as in base={base.id!r}.")
        return None if base is None else self._literal(base)

    @property
    def variable(self) -> str:
        """The text without the C() around it."""
        node = self._node
        if not (isinstance(node, ast.Call) and self._function(node) == "C" and node.args):
            return self._text
        return self._column_name(node.args[0]) or self._names.restored(ast.unparse(node.args[0]))

    @property
    def is_time(self) -> bool:
        """Whether it is the period, perhaps lagged or as categories."""
        return self._plain_column() == self._panel.time_name

    def own_levels(self) -> pd.Index | None:
        """The levels in the order that a column of categorical type gives them."""
        name = self._plain_column()
        if name is None or self.is_time:
            return None
        dtype = self._table.column(name).dtype
        return dtype.categories if isinstance(dtype, pd.CategoricalDtype) else None

    def _plain_column(self) -> str | None:
        """The column that it is, perhaps lagged or as categories."""
        node = self._node
        while isinstance(node, ast.Call) and self._function(node) in ("lag", "C") and node.args:
            node = node.args[0]
        return self._column_name(node)

    def text_column(self) -> pd.Series | None:
        """The column that this factor is, perhaps lagged, if its type is not numerical."""
        name = self._column_name(self._unlagged())
        if name is None or name == self._panel.time_name:
            return None
        column = self._table.column(name)
        return None if holds_numbers(column) else column

    def _unlagged(self) -> ast.expr:
        node = self._node
        while isinstance(node, ast.Call) and self._function(node) == "lag" and node.args:
            node = node.args[0]
        return node

    def _refuse(self, problem: str) -> FormulaError:
        return FormulaError(f"Cannot compute {self._text}: {self._names.restored(problem)}")

    @staticmethod
    def _function(node: ast.expr) -> str | None:
        if not isinstance(node, ast.Call):
            return None
        if isinstance(node.func, ast.Name):
            return node.func.id
        return ast.unparse(node.func).removeprefix("np.").removeprefix("numpy.")

    def _column_name(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.Name):
            return self._names.column(node.id)
        if isinstance(node, ast.Attribute):  # q.crop, as R names columns
            return self._names.column(ast.unparse(node))
        if isinstance(node, ast.Call) and self._function(node) == "Q" and len(node.args) == 1:
            return str(self._literal(node.args[0]))
        return None

    def _literal(self, node: ast.expr) -> Any:
        try:
            return ast.literal_eval(node)
        except ValueError:
            raise self._refuse(f"{ast.unparse(node)} must be a constant.") from None

    def _lagged(self, call: ast.Call, lag: int) -> tuple[ast.expr, int]:
        rest = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        if not call.args or len(rest) > 1 or any(keyword.arg != "k" for keyword in call.keywords):
            raise self._refuse("write lag(x) or lag(x, k).")
        k = self._literal(rest[0]) if rest else 1
        require_whole(f"The k of {self._text}", k, 0)
        return call.args[0], lag + k

    def _source(self, lag: int) -> Ints | None:
        if lag <= 0:
            return None
        source = self._panel.earlier(lag)
        self.faults.append((f"no earlier period for {self._text}", source < 0))
        return source

    def _column(self, name: str, lag: int) -> Array:
        self.read.add((name, lag))
        if name == self._panel.time_name:
            panel = self._panel
            values = panel.written if self._as_written else panel.times[panel.time]
        else:
            values = self._panel.sorted(self._table.numbers(self._table.column(name)))
            self.values[name] = values
        if (source := self._source(lag)) is not None:
            values = shifted(values, source)
        self.faults += [
            (f"missing value in {name}", np.isnan(values)),
            (f"infinite value in {name}", np.isinf(values)),
        ]
        return values

    def _categories(self, node: ast.expr, lag: int, text: bool = False) -> tuple[Ints, pd.Index]:
        if isinstance(node, ast.Call) and self._function(node) == "lag":
            return self._categories(*self._lagged(node, lag), text)
        if isinstance(node, ast.Call) and self._function(node) == "C":
            outermost = node is self._unlagged()
            if not node.args or (not outermost and (node.args[1:] or node.keywords)):
                raise self._refuse("C() takes one column, and a base only as the outermost call.")
            return self._categories(node.args[0], lag)
        name = self._column_name(node)
        if name is None or (name == self._panel.time_name and not text):
            values = np.broadcast_to(self._vector(node, lag), self._panel.order.shape)
            return categories(pd.Series(np.where(np.isfinite(values), values, np.nan)))
        self.read.add((name, lag))
        if self._panel.entity_names == [name]:  # text ids are slow to code again
            codes = self._panel.firm
            levels = self._panel.firms
        else:
            codes, levels = categories(self._table.column(name))
            codes = codes[self._panel.order]
        self.levels[name] = levels
        if (source := self._source(lag)) is not None:
            codes = np.where(source >= 0, codes[source], -1)
        self.faults.append((f"missing value in {name}", codes < 0))
        return codes, levels

    def _vector(self, node: ast.expr, lag: int) -> Any:
        values = self._numbers(node, lag)
        if np.ndim(values) > 1:
            raise self._refuse("poly() and bs() must be the outermost call.")
        return values

    def _numbers(self, node: ast.expr, lag: int) -> Any:
        if (name := self._column_name(node)) is not None:
            return self._column(name, lag)
        if isinstance(node, ast.Constant) and isinstance(node.value, (int, float)):
            return float(node.value)
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            sides = self._vector(node.left, lag), self._vector(node.right, lag)
            return _OPERATORS[type(node.op)](*sides)
        if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](self._vector(node.operand, lag))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return self._compare(node, lag)
        if isinstance(node, ast.Call):
            return self._call(node, lag)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise self._refuse("write a power with **, not ^.")
        raise self._refuse(
            f"{ast.unparse(node)} is not arithmetic on columns. Add it to the table as a column."
        )

    def _compare(self, node: ast.Compare, lag: int) -> Array:
        kind = type(node.ops[0])
        right = node.comparators[0]
        if kind not in _COMPARISONS:
            raise self._refuse("compare with ==, !=, <, <=, >, >= or in.")
        is_text = isinstance(right, ast.Constant) and isinstance(right.value, str)
        if not (is_text or kind in (ast.In, ast.NotIn)):
            a = self._vector(node.left, lag)
            b = self._vector(right, lag)
            return np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARISONS[kind](a, b))
        value = self._literal(right)
        listed = list(value) if isinstance(value, list | tuple | set) else [value]
        listed = [unicodedata.normalize("NFC", x) if isinstance(x, str) else x for x in listed]
        codes, levels = self._categories(node.left, lag, any(isinstance(x, str) for x in listed))
        other = listed if kind in (ast.In, ast.NotIn) else listed[0]
        try:
            return np.append(_COMPARISONS[kind](levels, other), np.nan)[codes]
        except TypeError:
            raise self._refuse("the two sides of the comparison have different types.") from None

    def _call(self, node: ast.Call, lag: int) -> Any:
        name = self._function(node)
        if name == "lag":
            return self._numbers(*self._lagged(node, lag))
        if name == "C":
            raise self._refuse("C() marks categories, and belongs in controls= or motion=.")
        if name in _LEARNED and node.args:
            return self._learned(name, node, lag)
        if name not in _FUNCTIONS:
            call = self._names.restored(ast.unparse(node))
            if advice := function_advice(self._names.restored(str(name)), call):
                raise self._refuse(f"a formula cannot call {name!r}. {advice}")
            known = [*_FUNCTIONS, *_LEARNED, "lag", "C", "Q"]
            raise self._refuse(
                f"a formula cannot call {name!r}. Add the result to the table as a column. "
                + suggestion(name, known)
            )
        arguments = [self._vector(argument, lag) for argument in node.args]
        count = {"power": 2, "minimum": 2, "maximum": 2, "clip": 3, "where": 3}.get(name, 1)
        if node.keywords or len(arguments) != count:
            raise self._refuse(f"{name}() takes {counted(count, 'unnamed argument')}.")
        if name in _LOGS:
            self.faults.append((f"log of a non-positive value in {self._text}", arguments[0] <= 0))
        return _FUNCTIONS[name](*arguments)

    def _learned(self, name: str, node: ast.Call, lag: int) -> Array:
        x = self._vector(node.args[0], lag)
        known = np.isfinite(x)
        options = {str(keyword.arg): self._literal(keyword.value) for keyword in node.keywords}
        arguments = list(map(self._literal, node.args[1:]))
        for size in (*arguments[:1], options.get("df"), options.get("degree")):
            if name in ("poly", "bs") and size is not None:
                require_whole(f"The size of {self._text}", size, 0, 50)
        state = self._memory.setdefault(f"{self._text} {ast.unparse(node)}", {})
        if name == "bs" and state:  # next period, or another table, may pass the outer knots
            options.setdefault("extrapolation", "extend")
        try:
            transform: Any = TRANSFORMS[name]
            found = transform(x[known], *arguments, _state=state, **options)
        except (TypeError, ValueError, IndexError) as error:
            raise self._refuse(str(error)) from None
        if isinstance(found, dict):  # of columns
            found = np.column_stack(list(found.values()))
        found = np.array(found)
        values = np.full((len(x), *found.shape[1:]), np.nan)
        values[known] = found
        return values
