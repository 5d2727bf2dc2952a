"""What a summary says."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._errors import counted
from .layout import Facts, Grid, Summary, number

if TYPE_CHECKING:
    from .results import Results

Lines = Iterator[tuple[str, str]]


def summarize(results: Results, alpha: float) -> Summary:
    sections: list[Grid | Facts] = [
        Facts((*_model(results), *_roles(results))),
        Facts((*_data(results), *_errors(results))),
        results._grid("", alpha),
    ]
    if results.motion is not None:
        sections.append(results.motion._grid("Law of motion", alpha))
    sections.append(Facts(tuple(_checks(results))))
    title = f"{results.family._title} production function"
    return Summary(title, tuple(sections), results.doubts)


def _model(results: Results) -> Lines:
    yield "Family", repr(results.family)
    yield "Converged", "yes" if results.converged else "NO"


def _roles(results: Results) -> Lines:
    names, spec = results._sample_names, results._design.specification
    third = {"proxy": "Proxy", "spending": "Spending", None: ""}[spec.needs.third]
    proxies = 1 if spec.needs.third == "proxy" else len(names.third)
    roles = {
        "Output": [names.output],
        "Revenue": [names.revenue] if names.revenue else [],
        **(
            {"Free inputs": names.free, "State inputs": names.state}
            if spec.needs.third
            else {"Inputs": names.inputs}
        ),
        third: names.third[:proxies],
        "Also in first stage": names.third[proxies:],
        "Not used": [term.name for term in spec.roles.unused],
        "Controls": names.controls,
        "Absorbed": names.effects,
        "In law of motion": [term.name for term in spec.roles.motion],
        "Instruments": results._instruments,
    }
    yield from ((role, ", ".join(terms)) for role, terms in roles.items() if terms)


def _data(results: Results) -> Lines:
    design, diagnostics = results._design, results.diagnostics
    keys, (first, last) = design.specification.keys, design.span
    used = f"{results.nobs:,} of {len(design.rows.index):,}"
    if design.specification.needs.third and "rows_with_lag" in diagnostics:
        used += f" ({diagnostics['rows_with_lag']:,} with the lags that the second stage needs)"
    yield "Rows used", used
    for i, (reason, count) in enumerate(design.reasons.counts().items()):
        yield "" if i else "Rows dropped", f"{count:,}: {reason}"
    yield "Firms used", f"{diagnostics['firms']:,} of {design.firms:,} ({design.entity})"
    span = f"{first:.10g} to {last:.10g} " if keys.unit in ("", "year") else ""
    unit = f" {keys.unit}{'' if keys.period == 1 else 's'}" if keys.unit else ""
    yield "Time", f"{span}({design.time}); period of one lag: {keys.period:g}{unit}"


def _errors(results: Results) -> Lines:
    design, draws = results._design, results._draws
    cluster = design.specification.cluster or design.entity
    by = f"{cluster} ({counted(results.diagnostics['clusters'], 'cluster')})"
    if draws is None:
        stages = ", all stages" if design.specification.needs.third else ""
        yield "Standard errors", f"clustered by {by}{stages}"
        return
    outcome = f"{counted(len(draws.values), 'draw')}, {draws.failed:,} failed"
    yield "Standard errors", f"bootstrap by {by}; {outcome}"
    for i, (reason, count) in enumerate(draws.failures.items()):
        yield "" if i else "Failed draws", f"{count:,}: {reason[0].lower()}{reason[1:]}"


def _checks(results: Results) -> Lines:
    found, motion = results.diagnostics, results.motion
    scale = f"{number(found['returns_to_scale'])} (std err {number(found['returns_to_scale_se'])})"
    yield "Returns to scale", scale
    if found["constant_returns"].statistic >= 0:
        yield "", f"test of constant returns: {found['constant_returns']}"
    if motion is not None:
        spread = number(motion.innovation_sd)
        yield "Productivity", f"persistence {number(motion.persistence)}, innovation s.d. {spread}"
    if "r_squared" in found:
        yield "R-squared", number(found["r_squared"])
    if "exits" in found:
        yield "Exit correction", counted(found["exits"], "exit")
    if "roots" in found:
        kind = "Local minima" if "overidentification" in found else "Roots"
        yield kind, f"{found['roots']} found, {found['admissible_roots']} admissible"
    if strength := found.get("first_stage_f"):
        yield "First-stage F", ", ".join(f"{name} {number(f, 1)}" for name, f in strength.items())
    if "overidentification" in found:
        yield "Over-identification", str(found["overidentification"])
