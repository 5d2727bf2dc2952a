"""What op, lp, acf and wooldridge ask for."""

from __future__ import annotations

from ..._core.sample import Needs
from ..._core.technology import DEGREES
from ..._diagnostics.arguments import require_choice, require_whole
from ..._diagnostics.errors import FormulaError

PROXY_NEEDS = Needs(
    "log(VA) ~ log(L) | log(K) | log(M)",
    "proxy",
    frozenset({"controls", "motion", "instruments", "first_stage", "weights"}),
    optional_proxy=True,
    traits=True,
    responsive="free",
)


def require_stages(degree: object, motion_degree: object, exit: object = None) -> None:
    require_whole("degree", degree, 1)
    require_whole("motion_degree", motion_degree, 1)
    if not isinstance(exit, str | bool | None):
        raise FormulaError(
            f"exit must be a column's name, True or None, not a {type(exit).__name__}."
        )


def require_technology(technology: str, degree: int) -> None:
    require_choice("technology", technology, list(DEGREES))
    if degree < DEGREES[technology]:
        raise FormulaError("The first stage must contain the translog: use degree=2 or more.")
