"""The doubts about the maximum that was found, and about the model made from it."""

from __future__ import annotations

from collections.abc import Iterator

from ...._core.arrays import Array
from ...._core.sample import Names
from ...._diagnostics.doubt import Doubt
from ...._diagnostics.wording import listing
from ..likelihood.equations import FIRST_INPUT, OUTPUT, PROXIES
from ..model import NoisyProxies
from ..search.maximize import Maximum
from ..search.stages import ChosenMaximum

_MANY_FALLING = 0.1  # of the rows
_LASTING = 0.9  # with more persistence, the innovation may be too small to measure


def search_doubts(chosen: ChosenMaximum) -> Iterator[Doubt]:
    """No maximum, no admissible one, or several."""
    if not chosen.best.converged:
        form = chosen.best.equations.form
        curved = form.order or form.flexible or form.motion_degree > 1
        yield Doubt(
            "not-converged",
            "The fit did not converge: the search found no maximum of the likelihood, and the "
            "estimates have no analytic standard errors. Try {remedy}.",
            remedy="a lower order or degree, or other proxies" if curved else "other proxies",
        )
    elif not chosen.admissible:
        yield Doubt(
            "inadmissible-root",
            "No admissible maximum was found: at this one an elasticity lies outside [0, 1] or "
            "the first proxy does not rise with productivity. It may describe labor demand and "
            'not the technology. Try timing="ahead", or another family.',
        )
    if chosen.rivals:
        others = ["(" + ", ".join(f"{b:.3f}" for b in rival) + ")" for rival in chosen.rivals]
        yield Doubt(
            "several-roots",
            "Several maxima of the linear normal likelihood fit about equally well. The one "
            "whose productivity follows the first proxy best is reported, and the standard "
            "errors ignore the others, with elasticities {others}.",
            others=listing(others, 3),
        )


def floor_doubts(best: Maximum, names: Names) -> Iterator[Doubt]:
    """Error variances that rest on their floors."""
    equations = best.equations
    floored = equations.at_floor(best.theta)
    labels = equations.labels(names)
    if clean := [labels[e] for e in floored if e in PROXIES]:
        yield Doubt(
            "at-bound",
            "The error variance rests on its floor for {proxies}. Either the proxy is free "
            "of noise, and acf is consistent too, or the two proxies share their errors, which "
            "the model rules out.",
            proxies=listing(clean),
        )
    output_and_inputs = range(OUTPUT, FIRST_INPUT + len(equations.inputs))
    exact = [labels[e] for e in floored if e in output_and_inputs]
    # An input that investment determines has no error but that proxy's.
    if PROXIES[1] in floored and equations.form.investment:
        exact += [name for j, name in enumerate(names.inputs) if j not in equations.inputs]
    if exact:
        yield Doubt(
            "weak-identification",
            "The fit leaves {variables} no variation apart from the lagged inputs and "
            "productivity: an error variance rests on its floor. The elasticities are then "
            "barely identified, and their standard errors too small. Try other proxies.",
            variables=listing(exact),
        )


def model_doubts(model: NoisyProxies, slopes: Array, names: Names) -> Iterator[Doubt]:
    """Proxies whose `slopes` (N, 2) are negative, and productivity with no innovation."""
    curved = model.terms.polynomial.degree > 1
    for name, falling in zip(names.proxies, (slopes < 0).mean(axis=0), strict=True):
        if falling > _MANY_FALLING:
            yield Doubt(
                "proxy-not-monotone",
                "{proxy} falls as productivity rises on {falling:.0%} of the rows, and a proxy "
                "must rise. Look at .plot_slopes(), and try {remedy}.",
                proxy=name,
                falling=float(falling),
                remedy="a lower degree or another proxy" if curved else "another proxy",
            )
    if not (model.law.innovation_sd > 0 or model.law.persistence > _LASTING):
        yield Doubt(
            "persistent-shock",
            "Output is more predictable than its shock allows, which leaves productivity no "
            "innovation. The shock is probably persistent, or the proxies miss a lasting part of "
            "productivity, so the law of motion and net productivity are doubtful.",
        )
