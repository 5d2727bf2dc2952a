"""What to report about instruments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..._core.arrays import Array, Ints
from ..._errors import listing
from ..._inference.gmm import first_stage_strength
from ..._inference.hypothesis import REJECTED, Test
from ..._results.estimate import Diagnostics
from ..._results.family import Family

WEAK_F = 10.0


def weakly_moved(strength: Mapping[str, float]) -> str:
    """A list of the terms whose first-stage F is too low, which is empty if none is."""
    return listing(f"{name} (F = {f:.1f})" for name, f in strength.items() if not f >= WEAK_F)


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
    strength = dict(zip(names, first_stage_strength(x, z, cluster).tolist(), strict=True))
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
