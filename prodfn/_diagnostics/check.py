"""A test of an assumption is declared once, as an `Assumption`, beside the code that runs it.

    LEVELS = Assumption("level-moments", "Moments in levels", "growth is free of firm effects", key)
    check = LEVELS.tested(test, "The moments in levels are rejected ({test}). {remedy}", remedy=...)

The family hands the `Check` over in its estimate. `checks()`, `diagnostics`, the summary, `table`
and the warnings are all made from that.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from scipy.special import chdtrc

from .._records import UNSAVED, record
from .doubt import Doubt, Doubts, merged_by_code

REJECTED = 0.001  # a test of a model's assumptions fails below this p-value

Verdict = Literal["passed", "failed", "cannot tell"]


@record("test")
@dataclass(frozen=True)
class Test:
    """A test whose statistic is chi-squared with `df` degrees of freedom under `null`.

    Attributes
    ----------
    null
        The hypothesis, in words.
    statistic, df
        The statistic, and its degrees of freedom.
    """

    null: str
    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic under the null hypothesis."""
        return float(chdtrc(self.df, self.statistic))

    def __str__(self) -> str:
        return f"chi2({self.df}) = {self.statistic:.2f}, p = {self.pvalue:.4f}"

    def __repr__(self) -> str:
        return f"Test of {self.null}: {self}"


DECLARED: list[Assumption] = []  # several families may each declare one with the same code


@record("assumption")
@dataclass(frozen=True)
class Assumption:
    """Something that a model takes for granted, and that its data can test."""

    code: str  # of its row in checks(), and of its doubt
    label: str  # in summaries and tables
    statement: str  # what is assumed, in a few words
    key: tuple[str, ...] = ()  # where `diagnostics` has its test, if it does
    level: float = REJECTED
    explains: bool = False  # whether its failure would account for an implausible estimate

    # Whether odd values or terms in the table would fail it too, so that their warning suffices.
    follows_data: bool = field(default=False, metadata=UNSAVED)

    def declared(self) -> Assumption:
        """Itself, once listed, so that its test is recognized in files that hold no checks."""
        DECLARED.append(self)
        return self

    def tested(self, test: Test, wording: str, /, **fields: object) -> Check:
        """The check that fails when the test rejects. `wording` may quote it as {test}."""
        if not test.pvalue < self.level:
            return self.judged(test, None)
        return self.judged(test, Doubt(self.code, wording, test=test, **fields))

    def judged(self, test: Test | None, doubt: Doubt | None, move: float = math.nan) -> Check:
        """The check by a rule of its own, which has failed if there is a doubt."""
        verdict: Verdict = "passed"
        if doubt is not None:
            verdict = "failed"
        elif test is not None and math.isnan(test.pvalue):
            verdict = "cannot tell"
        return Check(self, test, verdict, move, doubt)


@record("check")
@dataclass(frozen=True)
class Check:
    """What one fit's data say about an assumption."""

    assumption: Assumption
    test: Test | None  # None where the rule looks at the move alone
    verdict: Verdict
    move: float = math.nan  # the largest change in an elasticity without the assumption, if known
    doubt: Doubt | None = field(default=None, metadata=UNSAVED)  # a result keeps it in `doubts`
    subject: str = ""  # the product or product set that it is for, where a fit has several

    @property
    def statistic(self) -> float:
        return math.nan if self.test is None else self.test.statistic

    @property
    def pvalue(self) -> float:
        return math.nan if self.test is None else self.test.pvalue

    @property
    def line(self) -> tuple[str, str]:
        """Its label and text in a summary."""
        figures = [] if self.test is None else [str(self.test)]
        if not math.isnan(self.move):
            figures.append(f"move {self.move:.3f}")
        text = f"{self.verdict}: {', '.join(figures)}" if figures else self.verdict
        if self.subject:
            text += f" (the worst, for {self.subject})"
        return self.assumption.label, text

    def without_power(self) -> Check:
        """The same where the test could not have seen a fault, as with weak instruments."""
        return replace(self, verdict="cannot tell") if self.verdict == "passed" else self

    def quiet(self) -> Check:
        """The same without its warning, where another doubt names the cause."""
        return replace(self, doubt=None)

    def moving(self, move: float) -> Check:
        return replace(self, move=float(move))


Checks = tuple[Check, ...]


def doubts_of(checks: Iterable[Check]) -> Doubts:
    return tuple(check.doubt for check in checks if check.doubt is not None)


def with_tests(diagnostics: Mapping[str, Any], checks: Iterable[Check]) -> dict[str, Any]:
    """The diagnostics with each check's test under its key, which may lie in a nested mapping."""
    found = dict(diagnostics)
    for check in checks:
        if check.test is None or not check.assumption.key:
            continue
        *outer, last = check.assumption.key
        place = found
        for key in outer:
            place[key] = dict(place.get(key, {}))
            place = place[key]
        place[last] = check.test
    return found


def from_diagnostics(diagnostics: Mapping[str, Any]) -> Checks:
    """The checks of a file that holds only their tests, each judged by its p-value."""
    checks = []
    for assumption in DECLARED:
        found: Any = diagnostics
        for key in assumption.key:
            found = found.get(key) if isinstance(found, Mapping) else None
        if isinstance(found, Test):
            check = assumption.judged(found, None)
            failed = found.pvalue < assumption.level
            checks.append(replace(check, verdict="failed") if failed else check)
    return tuple(checks)


def worst_by_code(by_label: Mapping[str, Iterable[Check]]) -> Checks:
    """One check for each assumption that several products test: the one that fares worst.

    It has no key, since one product's test does not stand for all in `diagnostics`.
    """
    by_code: dict[str, dict[str, Check]] = {}
    for label, checks in by_label.items():
        for check in checks:
            by_code.setdefault(check.assumption.code, {})[label] = check
    merged = []
    for own in by_code.values():
        subject = min(own, key=lambda label: _gravity(own[label]))
        worst = own[subject]
        doubts = merged_by_code({label: doubts_of([check]) for label, check in own.items()})
        assumption = replace(worst.assumption, key=())
        doubt = doubts[0] if doubts else None
        if worst.verdict == "passed" and worst.test is None:  # so none is worse than another
            subject = ""
        merged.append(replace(worst, assumption=assumption, doubt=doubt, subject=subject))
    return tuple(merged)


def _gravity(check: Check) -> tuple[int, float]:
    rank = ("failed", "cannot tell", "passed").index(check.verdict)
    return rank, 1.0 if math.isnan(check.pvalue) else check.pvalue
