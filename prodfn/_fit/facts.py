"""What a summary says."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._contract.estimate import Diagnostics
from .._contract.family import Family
from .._core.firm_years import FirmYears
from .._core.sample import Names, Sample
from .._data.design.design import Design, Specification
from .._data.design.products import TAKEN_AS_WHOLE, TOTAL_REVENUE
from .._data.panel.calendar import time_label
from .._diagnostics.wording import counted, listing
from .._inference.bootstrap import Draws
from .._output.coefficients import MarkovMotion, Motion
from .._output.layout import Facts, number
from .._results.dummies import DummyTerms

_MOST_LISTED = 12
LabeledLines = Iterator[tuple[str, str]]


def counts(design: Design, sample: Sample) -> Diagnostics:
    """The diagnostics that every fit has."""
    found = {
        "firms": int(np.count_nonzero(sample.firm[1:] != sample.firm[:-1])) + 1,
        "clusters": int(sample.cluster.max()) + 1,
        "period": design.specification.keys.period,
    }
    needs = design.specification.needs
    if needs.optional_proxy and needs.inverts_proxy:
        found["rows_without_proxy"] = int(np.count_nonzero(~sample.proxied))
    if sample.product is not None:
        found["products"] = int(np.count_nonzero(np.bincount(sample.product)))
        found["firm_years"] = len(FirmYears(sample))
    if design.specification.needs.listed_inputs:
        found |= _listed_share(design.rows.sample)
    return found


def _listed_share(sample: Sample) -> Diagnostics:
    """The mean over all firm-years that get results, of which the estimate sees only some."""
    total = sample.extra(TOTAL_REVENUE)
    if total is None:
        return {}
    years = FirmYears(sample)
    ratio = np.exp(years.log_total(sample.log_revenue)) / total[years.first]
    return {"listed_share": float(np.minimum(ratio, 1).mean())}


def model_facts(
    family: Family, design: Design, instruments: Sequence[str] = (), converged: bool | None = None
) -> Facts:
    lines = [("Family", repr(family))]
    if converged is not None:
        lines.append(("Converged", "yes" if converged else "NO"))
    return Facts((*lines, *_roles(design.rows.sample.names, design.specification, instruments)))


def _roles(names: Names, spec: Specification, instruments: Sequence[str]) -> LabeledLines:
    needs = spec.needs
    third_part = {
        "proxy": "Proxy" if needs.proxies == 1 else "Proxies",
        "spending": "Spending",
        None: "",
    }
    proxies = needs.proxies if needs.third_part == "proxy" else len(names.third_part)
    dummies = DummyTerms(spec, names)
    roles = {
        "Output": [names.output],
        "Revenue": [names.revenue] if names.revenue else [],
        **(
            {"Free inputs": names.free, "State inputs": names.state}
            if needs.third_part or needs.timing
            else {"Inputs": names.inputs}
        ),
        third_part[needs.third_part]: names.third_part[:proxies],
        "Also in first stage": [
            *names.third_part[proxies:],
            *(term.name for term in spec.roles.first_stage),
        ],
        **{role.replace("_", " ").capitalize(): [term] for role, term in needs.extras},
        "Not used": [term.name for term in spec.roles.unused],
        "Constant, left out": [term.name for term in spec.roles.constant],
        "Controls": dummies.folded(names.controls),
        "Absorbed": names.effects,
        "In law of motion": [term.name for term in spec.roles.motion],
        "Instruments": dummies.folded(instruments),
        "Weights": [] if spec.weights is None else [str(spec.weights)],
    }
    yield from ((role, ", ".join(terms)) for role, terms in roles.items() if terms)


def data_lines(design: Design, nobs: int, diagnostics: Diagnostics) -> LabeledLines:
    keys = design.specification.keys
    first, last = design.span
    used = f"{nobs:,} of {len(design.rows.index):,}"
    needs = design.specification.needs
    if (needs.third_part or needs.responsive) and "rows_with_lag" in diagnostics:
        used += f" ({diagnostics['rows_with_lag']:,} with the lags that the model needs)"
    yield "Rows used", used
    if count := diagnostics.get("rows_without_proxy"):
        yield "", f"{count:,} have no first stage, and serve only as the later of two periods"
    for i, (reason, count) in enumerate(design.reasons.counts().items()):
        yield "" if i else "Rows dropped", f"{count:,}: {reason}"
    yield "Firms used", f"{diagnostics['firms']:,} of {design.firms:,} ({design.entity})"
    if "products" in diagnostics:
        products = f"{diagnostics['products']:,} ({keys.product})"
        yield "Products", f"{products}, in {counted(diagnostics['firm_years'], 'firm-year')}"
    if needs.listed_inputs and "listed_share" in diagnostics:
        share = diagnostics["listed_share"]
        yield "Listed revenue", f"{share:.1%} of the total on average; inputs are scaled to it"
    elif needs.listed_inputs:
        yield TAKEN_AS_WHOLE
    ends = (time_label(time, keys.unit) for time in (first, last))
    span = " to ".join(f"{end:.10g}" if isinstance(end, float) else str(end) for end in ends)
    read = f", read as {keys.form}" if keys.form else ""
    unit = f" {keys.unit}{'' if keys.period == 1 else 's'}" if keys.unit else ""
    yield "Time", f"{span} ({design.time}{read}); period of one lag: {keys.period:g}{unit}"


def error_lines(design: Design, clusters: int, draws: Draws | None) -> LabeledLines:
    by = f"{design.specification.cluster or design.entity} ({counted(clusters, 'cluster')})"
    if draws is None:
        stages = ", all stages" if design.specification.needs.third_part else ""
        yield "Standard errors", f"clustered by {by}{stages}"
        return
    yield "Standard errors", f"bootstrap by {by}; {draws.outcome}"
    for i, (reason, count) in enumerate(draws.failures.items()):
        yield "" if i else "Failed draws", f"{count:,}: {reason[0].lower()}{reason[1:]}"


def diagnostic_lines(
    found: Diagnostics, motion: Motion | None, family: Family, names: Names
) -> LabeledLines:
    """The lines for the diagnostics that several families have."""
    if "returns_to_scale_se" in found:
        error = f"std err {number(found['returns_to_scale_se'])}"
        how = error if family._imposed_returns is None else "imposed"
        without = f", without {listing(names.traits)}" if names.traits else ""
        yield "Returns to scale", f"{number(found['returns_to_scale'])} ({how}){without}"
    if "constant_returns" in found and found["constant_returns"].statistic >= 0:
        yield "", f"test of constant returns: {found['constant_returns']}"
    if isinstance(motion, MarkovMotion):
        spread = number(motion.innovation_sd)
        yield "Productivity", f"persistence {number(motion.persistence)}, innovation s.d. {spread}"
    if "shock_share" in found:
        share = f"{found['shock_share']:.0%} of productivity's variance"
        yield "Ex-post shock", f"{share}, autocorrelation {found['shock_autocorrelation']:.2f}"
    if "r_squared" in found:
        yield "R-squared", number(found["r_squared"])
    if "exits" in found:
        yield "Exit correction", counted(found["exits"], "exit")
    if "roots" in found:
        kind = "Local minima" if "overidentification" in found else "Roots"
        yield kind, f"{found['roots']} found, {found['admissible_roots']} admissible"
    if strength := found.get("first_stage_f"):
        shown = list(strength.items())
        if many := len(shown) > _MOST_LISTED:
            shown = sorted(shown, key=lambda pair: pair[1])[:3]
        text = ", ".join(f"{name} {number(f, 1)}" for name, f in shown)
        yield "First-stage F", f"{text}, the lowest of {len(strength)}" if many else text
