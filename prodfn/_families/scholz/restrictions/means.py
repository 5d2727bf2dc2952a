"""The restrictions on yearly means, which the paper does not have, as one test."""

from __future__ import annotations

from typing import NamedTuple

from ...._core.arrays import Array
from .equalities import equalities_pvalue
from .markup_bound import markup_pvalue
from .problem import StationarityProblem


class MeansVerdict(NamedTuple):
    pvalue: float  # one unless the technology is ruled out
    violation: float  # in standard errors; zero unless it is ruled out


def judge_means(problem: StationarityProblem, point: Array) -> MeansVerdict:
    """The equalities and the bound on markups each rule a technology out at a level of their own.

    So neither brings back a technology that the other excludes.
    """
    verdict = MeansVerdict(1.0, 0.0)
    if problem.single_products:
        pvalue, violation = equalities_pvalue(problem, point)
        if pvalue < problem.equality_level:
            verdict = MeansVerdict(pvalue, violation)
    if problem.markup_panels:
        pvalue, violation = markup_pvalue(problem.markup_panels, problem.space, point)
        if pvalue < problem.markup_level:
            verdict = min(verdict, MeansVerdict(pvalue, violation))
    return verdict
