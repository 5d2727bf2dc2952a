"""A second-step formula, and the arrays that it makes of a table."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, Ints, Mask, columns
from .._errors import FormulaError, listing, quoted
from .columns import Block, Builder
from .formula import Factor, Part, Term, parse, read_terms
from .panel import Panel
from .table import Table

_EXAMPLE = '"productivity ~ export + C(year)"'


@dataclass(frozen=True)
class Variables:
    """On the sorted panel."""

    builder: Builder
    outcome: Array
    regressors: Block
    endogenous: Mask  # of the regressors
    instruments: Block
    effects: dict[str, Ints]


@dataclass(frozen=True)
class RegressionFormula:
    outcome: Term
    terms: Part
    absorbed: Part | None  # after a bar; without one, every categorical term
    endogenous: Part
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
        moved, movers = read_terms(endogenous, "endogenous"), read_terms(instruments, "instruments")
        if moved and not movers:
            raise FormulaError("endogenous= needs instruments=.")
        if others := [term.name for term in moved if term not in terms]:
            raise FormulaError(f"{listing(others)} is in endogenous=. Put it in the formula too.")
        if both := [term.name for term in movers if term in terms]:
            raise FormulaError(
                f"{listing(both)} is a regressor. instruments= lists only further ones."
            )
        return cls(
            outcome, terms, tuple(map(_as_category, after[0])) if after else None, moved, movers
        )

    def on(self, table: Table, panel: Panel, unmatched: Mask) -> Variables:
        builder = Builder(table, panel, {})
        builder.leave_out("the fit has no row of this firm and period", unmatched)
        outcome = builder.variable(self.outcome)
        if self.absorbed is None:
            block, effects = builder.controls(self.terms)
            if not block.names:  # only categories, of which the first must be the one of interest
                shown = tuple(t for t in self.terms if set(t.factors) & set(self.terms[0].factors))
                rest = tuple(term for term in self.terms if term not in shown)
                return replace(self, terms=shown, absorbed=rest).on(table, panel, unmatched)
        else:
            block = builder.expand(self.terms, required=True)
            numbers, effects = builder.controls(self.absorbed)
            if numbers.names:
                raise FormulaError(f'{numbers.names[0]} is no category. Put it before the "|".')
        chosen = [term.name for term in self.endogenous]
        endogenous = np.array([name.split("[")[0] in chosen for name in block.names])
        if self.instruments and not chosen:
            if len(block.names) > 1:
                raise FormulaError(
                    f'Say what the instruments are for, as in endogenous="{self.terms[0].name}".'
                )
            endogenous[0] = True
        instruments = builder.expand(self.instruments, required=True)
        if not effects:
            values = columns(np.ones(builder.rows), block.values)
            block, endogenous = (
                Block(("Intercept", *block.names), values, block.dummies),
                np.r_[False, endogenous],
            )
        return Variables(builder, outcome, block, endogenous, instruments, effects)


def _as_category(term: Term) -> Term:
    return Term(
        tuple(Factor(f"C({quoted(f.text)})", False) if f.is_column else f for f in term.factors)
    )
