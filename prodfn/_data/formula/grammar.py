"""The grammar: quantity [| revenue] ~ free inputs | state inputs | third part."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..._core.sample import Needs
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import listing, quoted
from ..._records import KEY, record
from .aliases import Aliased
from .habits import joining_advice, operator_advice

_PARSER = DefaultFormulaParser(include_intercept=False)


@record("factor")
@dataclass(frozen=True)
class Factor:
    text: str
    is_column: bool  # a bare name, which need not be valid Python


@record("term")
@dataclass(frozen=True)
class Term:
    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(factor.text for factor in self.factors)


Part = tuple[Term, ...]


@record("roles")
@dataclass(frozen=True)
class Roles:
    """The terms of a fit by role."""

    output: Term
    revenue: Term | None
    free: Part
    state: Part
    third_part: Part = field(metadata={KEY: "third"})
    unused: Part  # a third part that this family has no use for
    controls: Part
    motion: Part
    instruments: Part | None
    extras: Part = ()
    first_stage: Part = ()
    constant: Part = ()  # further terms that this group of by= does without

    @property
    def formula(self) -> str:
        def side(*parts: Part) -> str:
            return " | ".join(" + ".join(quoted(t.name) for t in part) or "0" for part in parts)

        left: list[Part] = [(self.output,)]
        if self.revenue:
            left.append((self.revenue,))
        right = [self.free, self.state]
        if self.third_part:
            right.append(self.third_part)
        return f"{side(*left)} ~ {side(*right)}"


def read_roles(formula: str, family: str, needs: Needs, **arguments: str | None) -> Roles:
    """Parse the formula and the arguments that hold terms, and check them against a family."""
    shape = f'For {family}, write a formula like "{needs.example}".'
    parsed = parse(formula, "formula")
    if len(parsed) != 2:
        raise FormulaError(f'The formula needs the output, then "~", then the inputs. {shape}')
    left, right = parsed
    if len(left) > 1 + needs.revenue or any(len(part) != 1 for part in left):
        takes = "the output, or output | revenue" if needs.revenue else "one term, the output"
        raise FormulaError(
            f"The left side of the formula takes {takes}. Put arithmetic inside a call, as in "
            f"log(Y - M) or I(y - l). {shape}"
        )
    if needs.revenue_required and len(left) == 1:
        raise FormulaError(f"The formula is missing a part: revenue, on its left side. {shape}")
    _require_parts(right, needs, shape)
    free, state, third_part = [*right, (), ()][:3]
    _require_single_roles([term for part in left for term in part], free, state, third_part, needs)
    parts = {name: _argument(name, text, family, needs) for name, text in arguments.items()}
    roles = Roles(
        left[0][0],
        left[1][0] if len(left) > 1 else None,
        free,
        state,
        third_part if needs.third_part else (),
        () if needs.third_part else third_part,
        parts["controls"] or (),
        parts["motion"] or (),
        parts["instruments"],
        tuple(read_term(text, role) for role, text in needs.extras),
        parts["first_stage"] or (),
    )
    if both := [term.name for term in roles.controls if term in (roles.output, *free, *state)]:
        raise FormulaError(f"{listing(both)} is in the formula and in controls=. Keep it in one.")
    if both := [term.name for term in roles.first_stage if term in (roles.output, *free)]:
        raise FormulaError(
            f"{listing(both)} is in the formula, and first_stage= is for what else shifts the "
            "demand for the proxy. Leave it out there. The acf family lets free inputs do that."
        )
    return roles


def read_term(text: str, what: str) -> Term:
    """One variable, given apart from the formula."""
    parsed = parse(text, what)
    terms = parsed[0][0] if len(parsed) == len(parsed[0]) == 1 else ()
    if len(terms) != 1 or len(terms[0].factors) != 1:
        raise FormulaError(
            f"{what} takes one column or term, not {text!r}. Put arithmetic inside a call, as in "
            "I(a / b), and a name with spaces in backticks."
        )
    return terms[0]


def _require_parts(right: list[Part], needs: Needs, shape: str) -> None:
    if len(right) > 3:
        raise FormulaError(f"The right side has {len(right)} parts, and three is the most. {shape}")
    if not any(right[:2]):
        raise FormulaError(f"The formula has no inputs. {shape}")
    if needs.third_part and not (len(right) == 3 and right[2]):
        third_part = "the proxy" if needs.third_part == "proxy" else "spending on the free inputs"
        missing = f"the state inputs and {third_part}" if len(right) == 1 else third_part
        raise FormulaError(
            f"The formula is missing a part: {missing}. Its right side is free inputs | state "
            f"inputs | {third_part}, with 0 for a part that is empty. {shape}"
        )
    if needs.third_part == "proxy" and len(right[2]) < needs.proxies:
        raise FormulaError(f"The third part needs {needs.proxies} proxies. {shape}")
    if needs.state_spending:
        inputs = len(right[0] + right[1])
        fewest = max(len(right[0]), inputs - 1)
        if not fewest <= len(right[2]) <= inputs:
            raise FormulaError(
                f"The third part has {len(right[2])} spending terms for {inputs} inputs. It needs "
                "one for each, in their order, and only the last state input may go without. "
                f"{shape}"
            )
    elif needs.third_part == "spending" and len(right[2]) != len(right[0]) + needs.unobserved:
        more = " then one for the input whose quantity is unobserved," if needs.unobserved else ""
        raise FormulaError(
            f"The third part needs one spending term for each free input, in their order,{more} "
            f"and has {len(right[2])} for {len(right[0])}. Inputs without one are state "
            f"inputs. {shape}"
        )


def _require_single_roles(
    left: list[Term], free: Part, state: Part, third_part: Part, needs: Needs
) -> None:
    for term in (*left, *free, *state, *third_part):
        if len(term.factors) > 1:
            raise FormulaError(
                f"{term.name} is an interaction, and each term of the formula must be one "
                'variable. For second-order terms use technology="translog"; for arithmetic, '
                "I(a * b) or log(a / b)."
            )
    if both := [term.name for term in free if term in state]:
        raise FormulaError(
            f"{listing(both)} is both a free and a state input. Keep it in one part."
        )
    right = free + state + third_part if needs.third_part else free + state
    if both := [term.name for term in left if term in right]:
        raise FormulaError(f"{listing(both)} is on both sides of the formula. Remove it from one.")


def _argument(name: str, text: str | None, family: str, needs: Needs) -> Part | None:
    if text is None:
        return None
    if name not in needs.arguments:
        raise FormulaError(f"The {family} family cannot use {name}=. Leave that argument out.")
    return read_terms(text, name) or None


def read_terms(text: str | None, name: str) -> Part:
    if text is None:
        return ()
    parsed = parse(text, name)
    if not len(parsed) == len(parsed[0]) == 1:
        raise FormulaError(f'{name} takes terms joined by "+", with no "~" or "|": got {text!r}.')
    return parsed[0][0]


def parse(text: object, what: str) -> list[list[Part]]:
    """The parts of each side."""
    if not isinstance(text, str):
        raise FormulaError(
            f'{what} must be a string of terms, such as "log(L) + log(K)", not a '
            f"{type(text).__name__}."
        )
    return [list(side) for side in _parsed(text, what)]


@lru_cache(maxsize=128)
def _parsed(text: str, what: str) -> list[list[Part]]:
    names = Aliased(text)
    if advice := operator_advice(names.code):
        raise FormulaError(f"Cannot read {what}={text!r}: {names.restored(advice)}")
    try:
        _refuse_silent_operators(list(_PARSER.get_tokens(names.escaped)), names)
        parsed = Formula(names.escaped, _parser=_PARSER, _nested_parser=_PARSER, _ordering="none")
    except (FormulaicError, SyntaxError, KeyError) as error:
        detail = names.restored(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split("\n")[0])
        if isinstance(error, KeyError):
            detail = 'List the terms instead of using ".".'
        detail = joining_advice(names.code) or detail
        raise FormulaError(
            f"Cannot read {what}={text!r}: {detail} Put a column name that has spaces or symbols "
            "in backticks, as in log(`value added`)."
        ) from None
    if hasattr(parsed, "lhs"):
        return [_parts(parsed.lhs, names), _parts(parsed.rhs, names)]
    return [_parts(parsed if hasattr(parsed, "ordering") else parsed.root, names)]


def _refuse_silent_operators(tokens: list[Any], names: Aliased) -> None:
    """In a formula x**2 and x:x mean x, and a - b means a. Nobody intends that."""
    words = [names.restored(token.token) for token in tokens]
    for i, token in enumerate(tokens[:-1]):
        if token.kind.value != "operator":
            continue
        before = words[i - 1] if i else ""
        after = words[i + 1]
        if words[max(i - 3, 0) : i : 2] == ["(", ")"]:
            before = words[i - 2]
        part = max((j for j in range(i) if words[j][0] in "|~"), default=0)
        is_power = words[i] in ("**", "^") and before != ")"
        is_square = words[i] in (":", "*") and before == after
        if is_power or is_square:
            power = after if is_power else "2"
            if not power[0].isdigit():
                raise FormulaError(
                    f"For the combinations of two categories, write C({before}):C({after})."
                )
            raise FormulaError(
                f"In a formula, {before}{words[i]}{after} means {before} alone. Write "
                f'I({before}**{power}), or for inputs use technology="translog".'
            )
        if words[i].endswith("-") and after not in ("0", "1") and after not in words[part:i]:
            raise FormulaError(
                f'In a formula, "- {after}" removes a term and does not subtract. '
                f"Write I({before if before != '~' else ''} - {after})."
            )


def _parts(side: Any, names: Aliased) -> list[Part]:
    return [
        tuple(_term(term, names) for term in part if str(term) != "1")
        for part in (side if isinstance(side, tuple) else (side,))
    ]


def _term(term: Any, names: Aliased) -> Term:
    kinds = [factor.eval_method.value for factor in term.factors]
    if "literal" in kinds:
        raise FormulaError(
            f"{names.restored(str(term))} has a bare constant. Put arithmetic in I(), as in "
            "I(2 * x)."
        )
    return Term(
        tuple(
            Factor(names.column(f.expr), True)
            if kind == "lookup"
            else Factor(names.restored(f.expr), False)
            for f, kind in zip(term.factors, kinds, strict=True)
        )
    )
