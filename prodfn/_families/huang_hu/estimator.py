"""From the options to the form of the likelihood, and its maximum."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._core.polynomial import Polynomial
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._stages.single_product.model import require_distinct_inputs
from .box_cox import BoxCox
from .likelihood.equations import LikelihoodForm, PairEquations
from .likelihood.partial_likelihood import Likelihood
from .options import HuangHu
from .pairs import PeriodPairs, ProxyTerms
from .report.checks import ProxyAgreement
from .search.maximize import maximize
from .search.stages import ChosenMaximum, search
from .solution import LikelihoodSolution, LikelihoodStart


def solve_huang_hu(family: HuangHu, sample: Sample) -> LikelihoodSolution:
    _require_two_proxies(sample)
    require_distinct_inputs(sample)
    transform = BoxCox.fitted(sample) if family.censored else BoxCox()
    terms = ProxyTerms(Polynomial.spanning(sample.inputs, family.degree), family.regimes, transform)
    sample = transform(sample)
    data = _data(family, sample, terms)
    agreement = ProxyAgreement(data)
    censored = bool(data.zero.any())
    investment = family.investment
    if investment is None:
        investment = censored or agreement.investment
    form = LikelihoodForm(
        family.timing == "current",
        investment,
        investment and bool(censored or family._curved),
        family._flexible,
        censored,
        family.motion_degree,
        family.order,
        paper=family.likelihood == "paper",
    )
    proportional = not (investment or censored or family._flexible)
    return LikelihoodSolution(
        partial(_refit, family),
        sample,
        terms,
        search(data, form, family.passing_shock),
        agreement if proportional else None,
    )


def _data(family: HuangHu, sample: Sample, terms: ProxyTerms) -> PeriodPairs:
    return PeriodPairs(
        sample, terms, family.censored, absorb=not (family._curved or family.censored)
    )


def _refit(family: HuangHu, start: LikelihoodStart, sample: Sample) -> LikelihoodSolution:
    require_distinct_inputs(sample)
    sample = start.terms.transform(sample)
    equations = PairEquations(_data(family, sample, start.terms), start.form, start.inputs)
    inverse = start.inverse if len(start.inverse) == equations.size else None
    theta = equations.adopt(start.parameters)
    best = maximize(Likelihood(equations), theta, inverse, confirm=False)
    if not best.converged:
        raise DataError("The search found no maximum of the likelihood.")
    return LikelihoodSolution(
        partial(_refit, family), sample, start.terms, ChosenMaximum(best), None
    )


def _require_two_proxies(sample: Sample) -> None:
    names = sample.names
    if len(names.proxies) > 2:
        raise FormulaError(
            f"The huang_hu family takes two proxies, and the third part has {len(names.proxies)} "
            "terms. Keep two, and put what else shifts their demand in controls=."
        )
    if both := [name for name in names.proxies if name in names.inputs + names.controls]:
        raise FormulaError(
            f"{listing(both)} is a proxy and also an input or a control. The huang_hu family "
            "needs two proxies that are neither: use value added as the output."
        )
    if not np.isfinite(sample.proxies[:, 1]).any():
        raise DataError(f"{names.proxies[1]} is the log of zero on every row. Check its column.")
