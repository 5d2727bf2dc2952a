"""A second-step formula, and the arrays that it makes of a table."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints, Mask, columns
from ..._data.formula.aliases import Aliased
from ..._data.formula.grammar import Factor, Part, Term, parse, read_terms
from ..._data.panel.panel import Panel
from ..._data.table.table import Table
from ..._data.terms.columns import Builder, TermColumns
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import listing, quoted

_EXAMPLE = '"productivity ~ export + C(year)"'
_MOST_SHOWN = 10  # levels of a category that gets coefficients without being asked for by a bar
_LOGS = ("log", "ln", "log2", "log10", "log1p")


@dataclass(frozen=True)
class Variables:
    """On the sorted panel."""

    builder: Builder
    outcome: Array
    regressors: TermColumns
    endogenous: Mask  # of the regressors
    instruments: TermColumns
    effects: dict[str, Ints]


@dataclass(frozen=True)
class RegressionFormula:
    outcome: Term
    terms: Part
    absorbed: Part | None  # after a bar; without one, every categorical term
    endogenous: Part  # as the user listed them; further terms may hold these
    instruments: Part

    @classmethod
    def read(cls, text: str, endogenous: str | None, instruments: str | None) -> RegressionFormula:
        sides = parse(text, "formula")
        if len(sides) != 2 or [len(part) for part in sides[0]] != [1] or len(sides[1]) > 2:
            raise FormulaError(
                f'Write one outcome, "~", and the regressors, as in {_EXAMPLE}. Effects to absorb '
                'may follow a "|", and instruments go in instruments=.'
            )
        if re.search(r"(~|\+)\s*0\s*(\+|$)|-\s*1\s*(\+|$)", text):
            raise FormulaError("Productivity's level is arbitrary, so keep the constant in.")
        ((outcome,),), (terms, *after) = sides
        if len(outcome.factors) > 1 or outcome in terms or not terms:
            raise FormulaError(
                f"The outcome is one variable, and needs other regressors: {_EXAMPLE}."
            )
        formula = cls(
            outcome,
            terms,
            tuple(map(_as_category, after[0])) if after else None,
            read_terms(endogenous, "endogenous"),
            read_terms(instruments, "instruments"),
        )
        formula._require_consistent_roles()
        return formula

    def _require_consistent_roles(self) -> None:
        if self.endogenous and not self.instruments:
            raise FormulaError("endogenous= needs instruments=.")
        if absorbed := [term.name for term in self.absorbed or () if self.is_endogenous(term)]:
            raise FormulaError(
                f"{listing(absorbed)} holds an endogenous variable, and an absorbed effect cannot "
                'be instrumented. Put it before the "|".'
            )
        for listed in self.endogenous:
            if not any(_holds(term, listed) for term in self.terms):
                raise FormulaError(f"{listed.name} is in endogenous=. Put it in the formula too.")
        regressors = {frozenset(term.factors) for term in self.terms}
        if both := [t.name for t in self.instruments if frozenset(t.factors) in regressors]:
            raise FormulaError(
                f"{listing(both)} is a regressor. instruments= lists only further ones."
            )
        if invalid := [term.name for term in self.instruments if self.is_endogenous(term)]:
            raise FormulaError(
                f"{listing(invalid)} holds an endogenous variable, so it cannot be an instrument. "
                "Take it out of instruments=, or use its lag()."
            )

    def is_endogenous(self, term: Term) -> bool:
        return any(_holds(term, listed) for listed in self.endogenous)

    @property
    def every_term(self) -> Part:
        return (self.outcome, *self.terms, *(self.absorbed or ()), *self.instruments)

    def refuse_logs_of(self, names: Collection[str]) -> None:
        """These variables are logs already."""
        for term in self.every_term:
            if twice := sorted(set(names) & _logged(term)):
                raise FormulaError(
                    f"{twice[0]} is a log already, and {term.name} takes its log twice. Write "
                    f"{twice[0]} alone, or exp({twice[0]}) for its level."
                )

    @property
    def reads(self) -> set[tuple[str, int]]:
        """Every column that the regression reads, with its lag."""
        return {read for term in self.every_term for read in columns_read(term)}

    def settled(self, builder: Builder, keys: Collection[Hashable]) -> RegressionFormula:
        """With what the user left unsaid: which terms are absorbed, and which is endogenous.

        `keys` are the columns of firms, periods, products and the groups of by=.
        """
        if self.absorbed is not None and (self.endogenous or not self.instruments):
            return self
        categorical: Part = ()
        if self.absorbed is None:
            unbased = (term for term in self.terms if not builder.has_base(term))
            categorical = tuple(filter(builder.is_categorical, unbased))
        formula = self
        if self.instruments and not self.endogenous:
            shown = self._shown(categorical)
            if len(shown) > 1:
                raise FormulaError(
                    f'Say what the instruments are for, as in endogenous="{_written(shown[0])}".'
                )
            formula = replace(self, endogenous=shown)
            formula._require_consistent_roles()
        if self.absorbed is not None:
            return formula
        wanted = formula._shown(categorical)
        shown = tuple(
            t for t in self.terms if t in wanted or self._is_of_interest(t, builder, keys)
        )
        absorbed = tuple(term for term in self.terms if term not in shown)
        return replace(formula, terms=shown, absorbed=absorbed)

    def _shown(self, categorical: Part) -> Part:
        """The terms that get coefficients, where the `categorical` ones may be absorbed."""
        shown = tuple(t for t in self.terms if t not in categorical or self.is_endogenous(t))
        if shown:
            return shown
        # There are only categories, of which the first must be the one of interest.
        return tuple(t for t in self.terms if set(t.factors) & set(self.terms[0].factors))

    def _is_of_interest(self, term: Term, builder: Builder, keys: Collection[Hashable]) -> bool:
        """Whether a category of few levels is written as a regressor is: first, or without C()."""
        if any(name in keys for name, _ in columns_read(term)):
            return False
        first = set(term.factors) & set(self.terms[0].factors)
        if not first and any(factor.text.startswith("C(") for factor in term.factors):
            return False
        return bool(builder.controls((term,))[1][term.name].max() < _MOST_SHOWN)

    def on(self, table: Table, panel: Panel, unmatched: Mask) -> Variables:
        """The arrays of a `settled` formula."""
        assert self.absorbed is not None
        builder = Builder(table, panel, {})
        builder.leave_out("the fit has no row of this firm and period", unmatched)
        outcome = builder.variable(self.outcome)
        numbers, effects = builder.controls(self.absorbed)
        if numbers.names:
            raise FormulaError(f'{numbers.names[0]} is no category. Put it before the "|".')
        block = builder.expand(self.terms, required=True, every_level=True)
        instruments = builder.expand(self.instruments, required=True)
        if not effects:
            block = replace(
                block,
                names=("Intercept", *block.names),
                values=columns(np.ones(builder.rows), block.values),
                terms=(None, *block.terms),
            )
        moved = {term for term in self.terms if self.is_endogenous(term)}
        endogenous = np.array([term in moved for term in block.terms], dtype=bool)
        return Variables(builder, outcome, block, endogenous, instruments, effects)


def _holds(term: Term, listed: Term) -> bool:
    """Whether `term` reads all that `listed` does, at the same dates.

    So x:big and I(x**2) hold x, and x holds log(x). But lag(x) does not hold x, nor does big hold
    x:big, nor log(K) hold log(x / K).
    """
    needed = columns_read(listed)
    return needed <= columns_read(term) if needed else term == listed


def columns_read(term: Term) -> set[tuple[str, int]]:
    """The columns that a term names, each with its lag. It needs no table."""
    found = set()
    for factor in term.factors:
        if factor.is_column:
            found.add((factor.text, 0))
        else:
            names = Aliased(factor.text)
            found.update(_columns_under(ast.parse(names.source, mode="eval"), names, 0))
    return found


def _columns_under(node: ast.AST, names: Aliased, lag: int) -> Iterator[tuple[str, int]]:
    """Calls that are malformed pass here, and are refused when the term is computed."""
    if isinstance(node, ast.Name | ast.Attribute):
        yield names.column(ast.unparse(node)), lag
    elif isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        constants = [each.value for each in arguments if isinstance(each, ast.Constant)]
        if function == "Q" and constants:
            yield str(constants[0]), lag
        if function == "lag":
            lag += constants[0] if constants and isinstance(constants[0], int) else 1
        for argument in arguments:
            yield from _columns_under(argument, names, lag)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _columns_under(child, names, lag)


def _logged(term: Term) -> set[str]:
    """The columns whose log a term takes, perhaps after lags and arithmetic."""

    def plain(node: ast.expr) -> Iterator[str]:
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow):
            yield from plain(node.left)
            yield from plain(node.right)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("lag", "I") and node.args:
            yield from plain(node.args[0])

    found: set[str] = set()
    for factor in term.factors:
        for node in () if factor.is_column else ast.walk(ast.parse(Aliased(factor.text).source)):
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in _LOGS:
                found.update(*map(plain, node.args))
    return found


def _written(term: Term) -> str:
    return ":".join(quoted(f.text) if f.is_column else f.text for f in term.factors)


def _as_category(term: Term) -> Term:
    return Term(
        tuple(Factor(f"C({quoted(f.text)})", False) if f.is_column else f for f in term.factors)
    )
