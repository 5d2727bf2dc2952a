"""Which columns a term measures, and which it divides them by, as a price index does."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

_QUOTED = re.compile(r"`([^`]*)`")


class Ratio(NamedTuple):
    measured: frozenset[str]
    divisors: frozenset[str]


def as_ratio(term: str, *, in_logs: bool) -> Ratio:
    """log(Y / P), I(y - p) and, in levels, exp(y - p) each measure one column over another."""
    quoted = {f"_{i}_": name for i, name in enumerate(_QUOTED.findall(term))}
    symbols = iter(quoted)
    try:
        tree = ast.parse(_QUOTED.sub(lambda _: next(symbols), term).strip(), mode="eval")
    except (SyntaxError, ValueError):  # a column whose name is no Python
        return Ratio(frozenset([term]), frozenset())
    found = [(quoted.get(name, name), above) for name, above in _columns(tree, in_logs, True)]
    return Ratio(
        frozenset(name for name, above in found if above),
        frozenset(name for name, above in found if not above),
    )


def _columns(node: ast.AST, in_logs: bool, above: bool) -> Iterator[tuple[str, bool]]:
    """Each column, and whether it stands above the line of the fraction."""
    if isinstance(node, ast.Name):
        yield node.id, above
    elif isinstance(node, ast.BinOp):
        divides = isinstance(node.op, ast.Sub if in_logs else ast.Div)
        yield from _columns(node.left, in_logs, above)
        yield from _columns(node.right, in_logs, above != divides)
    elif isinstance(node, ast.Call):
        function = ast.unparse(node.func).removeprefix("np.")
        if function == "exp":
            in_logs = True
        elif function.startswith(("log", "ln")):
            in_logs = False
        for argument in node.args:
            yield from _columns(argument, in_logs, above)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _columns(child, in_logs, above)
