"""Huang and Hu (2011): two proxies, each of which measures productivity with an error.

With x the log inputs and p_1, p_2 the log proxies, a pair of periods has the equations

    omega_{t-1} = pi'x_{t-1} + u
    p_{j,t-1}   = mu_j(x_{t-1}) + lambda_j(x_{t-1}) omega_{t-1} + e_j
    k_t         = a_k'x_{t-1} + g_k(omega_{t-1}) + e_k
    l_t         = a_l'x_{t-1} + alpha k_t + g_l(omega_{t-1}) + e_l
    y_t         = beta'x_t + g(omega_{t-1}) + gamma'r_t + xi_t + eta_t

The errors are independent. The likelihood of a pair, given x_{t-1}, is the integral over
omega_{t-1} of the product of their densities (the paper's equation 7). A translog's squares and
cross products join x.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._core.polynomial import Polynomial
from ..._core.sample import Sample
from ..._core.technology import Terms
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
from .search.stages import ChosenMaximum, find_maximum
from .solution import LikelihoodSolution, LikelihoodStart


def solve_huang_hu(family: HuangHu, sample: Sample) -> LikelihoodSolution:
    """The estimator's steps, in order."""
    _require_two_proxies(sample)
    require_distinct_inputs(sample)
    terms = proxy_terms(family, sample)
    sample = terms.transform(sample)
    data = pair_periods(family, sample, terms)
    agreement = ProxyAgreement(data)
    form = likelihood_form(family, data, agreement)
    chosen = find_maximum(data, form, family.passing_shock)
    # Only then does the likelihood require the proxies to covary with all else in one proportion.
    proportional = not (form.investment or form.censored or form.flexible)
    refit = partial(_refit, family)
    return LikelihoodSolution(refit, sample, terms, chosen, agreement if proportional else None)


def proxy_terms(family: HuangHu, sample: Sample) -> ProxyTerms:
    """The terms of mu_j and lambda_j (Section 6.2), and the scale of a censored proxy (4.1)."""
    transform = BoxCox.fitted(sample) if family.censored else BoxCox()
    polynomial = Polynomial.spanning(sample.inputs, family.degree)
    translog = None
    if family.technology == "translog":
        translog = Terms.of("translog", sample.inputs.mean(axis=0))
    return ProxyTerms(polynomial, family.regimes, transform, translog)


def pair_periods(family: HuangHu, sample: Sample, terms: ProxyTerms) -> PeriodPairs:
    """Each row beside its lag. Only the linear normal model can absorb categorical controls."""
    linear_normal = not (family._curved or family.censored)
    return PeriodPairs(sample, terms, family.censored, absorb=linear_normal)


def likelihood_form(
    family: HuangHu, data: PeriodPairs, agreement: ProxyAgreement
) -> LikelihoodForm:
    """Which equations to fit: the options say, and the data decide what they leave open."""
    censored = bool(data.zero.any())
    investment = family.investment
    if investment is None:
        investment = censored or agreement.shows_investment
    if investment and family._given_inputs:
        raise FormulaError(
            "The last proxy is investment, and then a translog needs normal errors. "
            f"Use {family._call(order=0)}."
        )
    return LikelihoodForm(
        current=family.timing == "current",
        investment=investment,
        accumulation=investment and (censored or family._curved),
        flexible=family._flexible,
        censored=censored,
        motion_degree=family.motion_degree,
        order=family.order,
        paper=family.likelihood == "paper",
        anchor=family.passing_shock is True,
        given_inputs=family._given_inputs,
    )


def _refit(family: HuangHu, start: LikelihoodStart, sample: Sample) -> LikelihoodSolution:
    """The same likelihood on a resampled panel, climbed from the fit's own maximum."""
    require_distinct_inputs(sample)
    sample = start.terms.transform(sample)
    equations = PairEquations(pair_periods(family, sample, start.terms), start.form, start.inputs)
    same_parameters = len(start.inverse_hessian) == equations.size
    inverse_hessian = start.inverse_hessian if same_parameters else None
    theta = equations.adopt(start.parameters)
    best = maximize(Likelihood(equations), theta, inverse_hessian, confirm=False)
    if not best.converged:
        reason = "The search found no maximum of the likelihood"
        raise DataError(f"{reason}.", reason=reason)
    refit = partial(_refit, family)
    return LikelihoodSolution(refit, sample, start.terms, ChosenMaximum(best), None)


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
