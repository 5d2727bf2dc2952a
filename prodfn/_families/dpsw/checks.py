"""The checks of one product's estimate, and the doubts about it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._contract.estimate import Findings
from ..._core.arrays import Array
from ..._diagnostics.check import REJECTED, Assumption, Check
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing
from ..._inference.gmm import standard_errors
from ..._stages.dynamic_gmm.inference import hansen_test
from ..._stages.instruments import instrument_report
from .product_fit import ProductFit
from .roots import contenders

_CLEAR_GAP = 0.1  # in the proxy's correlation: a root that trails by more is no rival

EXACT_QUANTITIES = Assumption(
    "output-shock", "Exact quantities", "quantities hold no shock or error of measurement"
).declared()


def product_findings(fit: ProductFit, influence: Array) -> Findings:
    """What there is to report of a fit with this influence (G, names)."""
    if unusable := _unusable(fit):
        return Findings(doubts=unusable)
    found = _instrument_findings(fit, len(influence))
    if not fit.family.shock:
        exact = _exact_quantities(fit)
        if exact.doubt is not None:  # the shock accounts for whatever ails the instruments
            found = replace(found, doubts=(), checks=tuple(x.quiet() for x in found.checks))
        found += Findings.of(exact)
    return Findings(doubts=_rival_root(fit, standard_errors(influence))) + found


def _unusable(fit: ProductFit) -> Doubts:
    remedy = fit.family._remedy
    if fit.root.faults:
        wording = (
            "No admissible root was found: {faults}, so the equation may not suit these firms. "
            "{remedy}"
        )
        faults = listing(fit.root.faults)
        return (Doubt("inadmissible-root", wording, faults=faults, remedy=remedy),)
    if not fit.solved:
        wording = (
            "The fit did not converge: the estimates only minimize the criterion, and have no "
            "standard errors. {remedy}"
        )
        return (Doubt("not-converged", wording, remedy=remedy),)
    return ()


def _instrument_findings(fit: ProductFit, clusters: int) -> Findings:
    equation = fit.equation
    minimum = fit.root.minimum
    test = hansen_test(equation.gmm, minimum, equation.cluster, clusters)
    regressors = equation.in_reported_order(equation.gmm.rows.regressors(minimum.point))
    z = equation.gmm.z
    return instrument_report(fit.terms, regressors, z, equation.cluster, test, fit.family)


def _exact_quantities(fit: ProductFit) -> Check:
    """A one-sided test that E[e_t e_{t-1}] = 0, since only a shock makes that mean negative."""
    products, cluster = fit.equation.serial_products(fit.root.minimum)
    if not len(products):
        return EXACT_QUANTITIES.judged(None, None).without_power()
    sums = np.bincount(cluster, products)
    if not sums.sum() < ndtri(REJECTED) * np.linalg.norm(sums):
        return EXACT_QUANTITIES.judged(None, None)
    wording = (
        "Quantities seem to hold a shock or an error of measurement, since consecutive "
        "errors offset each other. Their first lags are then no instruments: use {call}."
    )
    doubt = Doubt(EXACT_QUANTITIES.code, wording, call=fit.family._call(shock=True))
    return EXACT_QUANTITIES.judged(None, doubt)


def _rival_root(fit: ProductFit, errors: Array) -> Doubts:
    """The doubt if the proxy follows another contender, two errors away, about as closely."""
    if fit.wanted:
        return ()
    for other in contenders(fit.roots):
        gaps = abs(other.values - fit.root.values)
        if other.correlation > fit.root.correlation - _CLEAR_GAP and (gaps / errors).max() > 2:
            j = int(gaps.argmax())
            call = fit.family._call(root={fit.names[j]: round(float(other.values[j]), 3)})
            wording = (
                "Several roots are admissible, and the data cannot tell them apart. "
                "Fit {call} to report the next."
            )
            return (Doubt("several-roots", wording, call=call),)
    return ()
