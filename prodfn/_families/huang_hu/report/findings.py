"""A fit's diagnostics, checks and doubts in their order, and the summary's further lines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._contract.estimate import Diagnostics, Findings
from ...._core.arrays import Array
from ...._core.sample import Names, Sample
from ...._diagnostics.check import Check
from ...._diagnostics.wording import counted
from ..likelihood.equations import LikelihoodForm
from ..model import NoisyProxies
from ..search.maximize import Maximum
from ..search.stages import ChosenMaximum
from .capital import check_capital
from .checks import (
    ProxyAgreement,
    check_exclusions,
    check_periods,
    check_shapes,
    check_shock,
    lag_strength,
    proxy_strength,
)
from .doubts import floor_doubts, model_doubts, search_doubts
from .timing import INPUT_TIMING, check_timing


def findings(
    sample: Sample, chosen: ChosenMaximum, model: NoisyProxies, agreement: ProxyAgreement | None
) -> Findings:
    """All that the fit reports. The doubts that name a cause come before its symptoms."""
    best = chosen.best
    names = sample.names
    data = best.equations.data
    form = best.equations.form
    slopes = model.slopes(sample)
    beta = best.theta[best.equations.technology]
    proxies = proxy_strength(data, form, names)
    lags = lag_strength(data, form, names, beta, model.law.persistence)

    found = Findings(_describe(sample, best, model, slopes))
    causes = (
        check_periods(data, sample),
        check_timing(data, form),
        check_exclusions(chosen, names),
        check_shock(chosen),
        check_shapes(chosen),
        agreement.check() if agreement else Findings(),
        check_capital(chosen, sample, model.law.persistence),
    )
    found += _only_the_first_warns(causes)
    found += Findings(
        {"first_stage_f": proxies.diagnostics | lags.diagnostics},
        (*search_doubts(chosen), *floor_doubts(best, names), *lags.doubts),
    )
    codes = {doubt.code for doubt in found.doubts}
    of_model = model_doubts(model, slopes, names)
    found += Findings(doubts=tuple(doubt for doubt in of_model if doubt.code not in codes))
    if proxies.doubts:
        # Whatever else looks wrong follows from weak proxies, and whatever looks right may too.
        checks = tuple(undecided(check) for check in found.checks)
        return Findings(found.diagnostics, proxies.doubts, checks)
    return found


def _only_the_first_warns(causes: tuple[Findings, ...]) -> Findings:
    """One wrong assumption can fail the tests of those after it, which then tell nothing."""
    found = Findings()
    for cause in causes:
        if found.doubts:
            checks = (undecided(x) if x.verdict == "failed" else x for x in cause.checks)
            found += Findings(cause.diagnostics, (), tuple(checks))
        else:
            found += cause
    return found


def undecided(check: Check) -> Check:
    """The same where another fault, which has its own warning, could account for the result."""
    return replace(check, verdict="cannot tell", doubt=None)


def _describe(sample: Sample, best: Maximum, model: NoisyProxies, slopes: Array) -> Diagnostics:
    equations = best.equations
    signal = (slopes**2).mean(axis=0) * model.surprise.sd**2
    noise = np.array([proxy.error.sd**2 for proxy in model.proxies])
    noise_shares = noise / (noise + signal)
    labels = equations.labels(sample.names)
    diagnostics: Diagnostics = {
        "log_likelihood": float(best.value * equations.data.rows),
        "likelihood_parameters": equations.size,
        "noise_shares": dict(zip(sample.names.proxies, noise_shares.tolist(), strict=True)),
        "shock_sd": model.shock.sd,
        "at_floor": tuple(labels[e] for e in equations.at_floor(best.theta)),
        "investment": equations.form.investment,
        "zeros": int(np.isinf(sample.proxies[:, 1]).sum()),
    }
    if equations.form.censored:
        diagnostics["box_cox_power"] = model.terms.transform.power
    return diagnostics


def summary_lines(found: Findings, form: LikelihoodForm, names: Names) -> Iterator[tuple[str, str]]:
    """The family's own lines, as (label, text)."""
    diagnostics = found.diagnostics
    shares = diagnostics["noise_shares"].items()
    yield "Noise shares", ", ".join(f"{name} {share:.1%}" for name, share in shares)
    if form.investment:
        yield "Investment", f"{names.proxies[1]} is read as investment in the state inputs"
    if form.anchored and form.passing:
        yield "Shock", "taken to pass"
    elif form.anchored:
        test = diagnostics.get("passing_shock_test")
        why = f" (passing: {test})" if test else ""
        yield "Shock", f"may last, and share in the first proxy's error{why}"
    if diagnostics["zeros"]:
        if form.censored:
            use = "censored at the smallest positive value"
        else:
            use = "zero or missing, not used as lags"
        yield "Zeros", f"{counted(diagnostics['zeros'], 'row')} of {names.proxies[1]}, {use}"
    if power := diagnostics.get("box_cox_power"):
        yield "", f"its level is modeled to the power {power:g}, which fits better than its log"
    size = counted(diagnostics["likelihood_parameters"], "parameter")
    anchor = ", with lagged output" if form.anchored else ""
    yield "Log likelihood", f"{diagnostics['log_likelihood']:,.2f} ({size}{anchor})"
    if any(x.assumption is INPUT_TIMING and x.verdict == "cannot tell" for x in found.checks):
        advice = 'would lower the free inputs\' elasticities: compare timing="current"'
        yield "Other timing", f"is not ruled out, and {advice}"
