"""What op, lp, acf and wooldridge ask for."""

from __future__ import annotations

from ..._core.sample import Needs
from ..._errors import FormulaError

PROXY_NEEDS = Needs(
    "log(VA) ~ log(L) | log(K) | log(M)",
    "proxy",
    frozenset({"controls", "motion", "instruments", "first_stage"}),
    optional_proxy=True,
    traits=True,
    responsive="free",
)


def require_exit(value: object) -> None:
    if not isinstance(value, (str, bool, type(None))):
        raise FormulaError(
            f"exit must be a column's name, True or None, not a {type(value).__name__}."
        )
