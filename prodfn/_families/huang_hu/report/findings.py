"""Diagnostics, doubts and the summary's further lines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._contract.estimate import Diagnostics
from ...._core.sample import Names, Sample
from ...._diagnostics.check import REJECTED
from ...._diagnostics.wording import counted, listing
from ...._inference.gmm import WEAK_F, covariance, weakly_moved
from ..likelihood.equations import FIRST_INPUT, OUTPUT, PROXIES, PairEquations
from ..model import NoisyProxies
from ..search.stages import ChosenMaximum
from .checks import ProxyAgreement, strength, timing_doubts, year_doubts

_MANY_FALLING = 0.1
_LASTING = 0.9  # with more persistence, the innovation may be too small to measure


def density_labels(equations: PairEquations, names: Names) -> list[str]:
    """The variable that each equation explains."""
    inputs = [names.inputs[j] for j in equations.inputs]
    anchor = [f"lag({names.output})"] if equations.form.anchored else []
    return ["productivity", *names.proxies, names.output, *inputs, *anchor]


def report(
    sample: Sample, found: ChosenMaximum, model: NoisyProxies, agreement: ProxyAgreement | None
) -> tuple[Diagnostics, list[str], list[tuple[str, str]]]:
    best = found.best
    names = sample.names
    equations = best.likelihood.equations
    data = equations.data
    form = equations.form
    slopes = model.slopes(sample)
    signal = (slopes**2).mean(axis=0) * model.surprise.sd**2
    noise = np.array([proxy.error.sd**2 for proxy in model.proxies])
    shares = dict(zip(names.proxies, (noise / (noise + signal)).tolist(), strict=True))
    labels = density_labels(equations, names)
    diagnostics: Diagnostics = {
        "log_likelihood": float(best.value * data.rows),
        "likelihood_parameters": equations.size,
        "noise_shares": shares,
        "shock_sd": model.shock.sd,
        "at_floor": tuple(labels[e] for e in equations.at_floor(best.theta)),
        "investment": form.investment,
        "zeros": int(np.isinf(sample.proxies[:, 1]).sum()),
    }
    if found.passing and np.isfinite(found.passing.statistic):
        diagnostics["passing_shock_test"] = found.passing
    if found.exclusions and np.isfinite(found.exclusions.statistic):
        diagnostics["exclusions_test"] = found.exclusions
    if form.censored:
        diagnostics["box_cox_power"] = model.terms.transform.power
    doubts = [*_search_doubts(found), *_floor_doubts(found, names)]
    doubts += _shape_doubts(found, names)
    technology = best.theta[equations.technology]
    checks = [strength(data, form, names, technology, model.law.persistence)]
    for more, reasons in checks + ([agreement.report()] if agreement else []):
        diagnostics |= more
        doubts += reasons
    causes = year_doubts(data, sample) or timing_doubts(data, form)
    causes = causes or list(_exclusion_doubts(found, names))
    if not diagnostics["first_stage_f"].get(names.proxies[0], np.inf) >= WEAK_F:
        # Whatever else looks wrong follows from that.
        return diagnostics, checks[0][1][:1], list(_facts(diagnostics, equations, names))
    doubts = causes + doubts
    lower = "a lower degree or " * (model.terms.polynomial.degree > 1)
    for name, falling in zip(names.proxies, (slopes < 0).mean(axis=0), strict=True):
        if falling > _MANY_FALLING:
            doubts.append(
                f"{name} falls as productivity rises on {falling:.0%} of the rows, and a proxy "
                f"must rise. Look at .plot_slopes(), and try {lower}another proxy."
            )
    if not (model.law.innovation_sd > 0 or model.law.persistence > _LASTING):
        doubts.append(
            "Output is more predictable than its shock allows, which leaves productivity no "
            "innovation. The shock is probably persistent, or the proxies miss a lasting part of "
            "productivity, so the law of motion and net productivity are doubtful."
        )
    return diagnostics, doubts, list(_facts(diagnostics, equations, names))


def _search_doubts(found: ChosenMaximum) -> Iterator[str]:
    if not found.best.converged:
        form = found.best.likelihood.equations.form
        curved = form.order or form.flexible or form.motion_degree > 1
        remedy = "a lower order or degree, or other proxies" if curved else "other proxies"
        yield (
            "The fit did not converge: the search found no maximum of the likelihood, and the "
            f"estimates have no analytic standard errors. Try {remedy}."
        )
    elif not found.admissible:
        yield (
            "No admissible maximum was found: at this one an elasticity lies outside [0, 1] or "
            "the first proxy does not rise with productivity. It may describe labor demand and "
            'not the technology. Try timing="ahead", or another family.'
        )
    if found.rivals:
        others = ["(" + ", ".join(f"{b:.3f}" for b in rival) + ")" for rival in found.rivals]
        yield (
            "Several maxima of the linear normal likelihood fit about equally well. The one "
            "whose productivity follows the first proxy best is reported, and the standard "
            f"errors ignore the others, with elasticities {listing(others, 3)}."
        )


def _exclusion_doubts(found: ChosenMaximum, names: Names) -> Iterator[str]:
    if found.exclusions and found.exclusions.pvalue < REJECTED:
        yield (
            f"The paper's exclusions are rejected ({found.exclusions}), which biases the "
            "elasticities. The inputs depend on more of their past, as when wages persist or "
            'labor is costly to adjust. Use likelihood="general".'
        )
    elif weak := weakly_moved(dict(zip(names.free, found.own_lags, strict=False))):
        yield (
            f"Identification is weak: its own lag, the paper's instrument, barely moves {weak}. "
            'Use likelihood="general".'
        )


def _shape_doubts(found: ChosenMaximum, names: Names) -> Iterator[str]:
    """The linear normal fit is consistent whatever the errors' shapes, and the others are not."""
    if found.robust is None:
        return
    values = []
    influences = []
    for fit in (found.best, found.robust):
        inputs = fit.likelihood.equations.technology[: len(names.inputs)]
        values.append(fit.theta[inputs])
        influences.append(fit.influence(inputs))
    own, joint = (np.diag(covariance(x)) ** 0.5 for x in (influences[0], np.subtract(*influences)))
    gap = abs(values[0] - values[1])
    if ((gap > 3 * joint) & (gap > 1.5 * own)).any():
        linear = listing(f"{b:.3f}" for b in values[1])
        yield (
            f"The linear normal likelihood gives other elasticities, {linear}, and it does not "
            "depend on the shapes of the errors. The Hermite series or the censored equation "
            "probably fits badly: prefer order=0 and censored=False."
        )


def _floor_doubts(found: ChosenMaximum, names: Names) -> Iterator[str]:
    equations = found.best.likelihood.equations
    floored = equations.at_floor(found.best.theta)
    labels = density_labels(equations, names)
    if clean := [labels[e] for e in floored if e in PROXIES]:
        yield (
            f"The error variance rests on its floor for {listing(clean)}. Either the proxy is free "
            "of noise, and acf is consistent too, or the two proxies share their errors, which "
            "the model rules out."
        )
    decided = range(OUTPUT, FIRST_INPUT + len(equations.inputs))
    exact = [labels[e] for e in floored if e in decided]
    if PROXIES[1] in floored:  # an input that investment determines has no error but that one
        exact += [name for j, name in enumerate(names.inputs) if j not in equations.inputs]
    if exact:
        yield (
            f"The fit leaves {listing(exact)} no variation apart from the lagged inputs and "
            "productivity: an error variance rests on its floor. The elasticities are then "
            "barely identified, and their standard errors too small. Try other proxies."
        )


def _facts(found: Diagnostics, equations: PairEquations, names: Names) -> Iterator[tuple[str, str]]:
    form = equations.form
    shares = found["noise_shares"].items()
    yield "Noise shares", ", ".join(f"{name} {share:.1%}" for name, share in shares)
    if form.investment:
        yield "Investment", f"{names.proxies[1]} is read as investment in the state inputs"
    if form.anchored:
        taken = (
            "taken to pass" if form.passing else "may last, and share in the first proxy's error"
        )
        test = found.get("passing_shock_test")
        yield "Shock", taken + (f" (passing: {test})" if test else "")
    if test := found.get("exclusions_test"):
        yield "Exclusions", f"the paper's: {test}"
    if found["zeros"]:
        use = (
            "censored at the smallest positive value"
            if form.censored
            else "zero or missing, not used as lags"
        )
        yield "Zeros", f"{counted(found['zeros'], 'row')} of {names.proxies[1]}, {use}"
    if power := found.get("box_cox_power"):
        yield "", f"its level is modeled to the power {power:g}, which fits better than its log"
    size = counted(found["likelihood_parameters"], "parameter")
    anchor = ", with lagged output" if form.anchored else ""
    yield "Log likelihood", f"{found['log_likelihood']:,.2f} ({size}{anchor})"
