"""Whether two sums of money that are to be compared are in the same prices."""

from __future__ import annotations

from typing import NamedTuple

from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing
from ..formula.ratios import as_ratio


class Money(NamedTuple):
    """A term, as the user wrote it."""

    term: str
    in_logs: bool  # as in a formula, where an analysis takes levels


def deflator_doubts(one: Money | None, other: Money | None, remedy: str) -> Doubts:
    """If only one of them is divided by a column. None stands for values without a term."""
    if one is None or other is None:
        return ()
    for own, rest in ((one, other), (other, one)):
        divisors = as_ratio(own.term, in_logs=own.in_logs).divisors
        if alone := divisors - as_ratio(rest.term, in_logs=rest.in_logs).divisors:
            wording = (
                "{own} is deflated by {index} and {rest} is not, so their ratio moves with that "
                "index. {remedy}"
            )
            fields = {"own": own.term, "rest": rest.term, "index": listing(sorted(alone))}
            return (Doubt("deflated-share", wording, **fields, remedy=remedy),)
    return ()
