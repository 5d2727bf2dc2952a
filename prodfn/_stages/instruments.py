"""What to report about instruments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .._contract.estimate import Diagnostics
from .._contract.family import Family
from .._core.arrays import Array, Ints
from .._diagnostics.check import REJECTED, Test
from .._inference.gmm import WEAK_F, first_stage_strength, weakly_moved


def weak_instruments(strength: Mapping[str, float]) -> str:
    """What to say of these first-stage F statistics, or nothing."""
    if not (weak := weakly_moved(strength)):
        return ""
    return (
        f"Identification is weak: the instruments barely move {weak}, where F should "
        f"pass {WEAK_F:.0f}. Estimates may be biased and intervals too narrow."
    )


def instrument_report(
    names: Sequence[str], x: Array, z: Array, cluster: Ints, test: Test | None, family: Family
) -> tuple[Diagnostics, tuple[str, ...]]:
    """Diagnostics and doubts for the linear IV problem of x on z."""
    return strength_report(names, first_stage_strength(x, z, cluster), test, family)


def strength_report(
    names: Sequence[str], f: Array, test: Test | None, family: Family
) -> tuple[Diagnostics, tuple[str, ...]]:
    strength = dict(zip(names, f.tolist(), strict=True))
    diagnostics: Diagnostics = {"first_stage_f": strength}
    doubts = [f"{weak} {family._remedy}"] if (weak := weak_instruments(strength)) else []
    if test is not None:
        diagnostics["overidentification"] = test
        if test.pvalue < REJECTED:
            imposed = "" if family._imposed_returns is None else "returns_to_scale, "
            doubts.append(
                f"The over-identifying restrictions are rejected ({test}), so {imposed}an "
                f"instrument or the law of motion is probably wrong. {family._remedy}"
            )
    return diagnostics, tuple(doubts)
