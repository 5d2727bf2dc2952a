"""What to report about instruments: their strength, and the over-identifying restrictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .._contract.estimate import Findings
from .._contract.family import Family
from .._core.arrays import Array, Ints
from .._diagnostics.check import Assumption, Check, Test
from .._diagnostics.doubt import Doubt, Doubts
from .._inference.gmm import WEAK_F, first_stage_strength, weakly_moved

OVERIDENTIFICATION = Assumption(
    "overidentification",
    "Over-identification",
    "all the moment conditions hold",
    key=("overidentification",),
    explains=True,
).declared()


def overidentification(
    test: Test, advice: str, *, of: str = "", assumption: Assumption = OVERIDENTIFICATION
) -> Check:
    """The check of the over-identifying restrictions, for every family.

    `advice` goes on from "so": it says what is probably wrong, and what to do. A family that tests
    several steps gives each its own `assumption`, and says in `of` which, as " of the second step".
    """
    wording = "The over-identifying restrictions{of} are rejected ({test}), so {advice}"
    return assumption.tested(test, wording, of=of, advice=advice)


def weak_instruments(strength: Mapping[str, float], remedy: str) -> Doubts:
    """The doubt about these first-stage F statistics, if there is one."""
    if not (weak := weakly_moved(strength)):
        return ()
    wording = (
        "Identification is weak: the instruments barely move {terms}, where F should "
        "pass {least:.0f}. Estimates may be biased and intervals too narrow. {remedy}"
    )
    return (Doubt("weak-instruments", wording, terms=weak, least=WEAK_F, remedy=remedy),)


def instrument_report(
    names: Sequence[str], x: Array, z: Array, cluster: Ints, test: Test | None, family: Family
) -> Findings:
    """For the linear IV problem of x on z. `test` is of its over-identifying restrictions."""
    return strength_report(names, first_stage_strength(x, z, cluster), test, family)


def strength_report(names: Sequence[str], f: Array, test: Test | None, family: Family) -> Findings:
    strength = dict(zip(names, f.tolist(), strict=True))
    weak = weak_instruments(strength, family._remedy)
    found = Findings({"first_stage_f": strength}, weak)
    if test is None:
        return found
    imposed = "" if family._imposed_returns is None else "returns_to_scale, "
    advice = f"{imposed}an instrument or the law of motion is probably wrong. {family._remedy}"
    check = overidentification(test, advice)
    return found + Findings.of(check.without_power() if weak else check)
