"""From the technologies of single-product firms to one estimate for all firms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..._contract.estimate import (
    Diagnostics,
    Estimate,
    Findings,
    MotionEstimate,
    ParameterBlock,
    Refit,
)
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._diagnostics.check import with_tests, worst_by_code
from ..._diagnostics.doubt import Doubt, merged_by_code
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from ..._output.by_product import ByProduct, ProductRow
from ..._stages.markov.stage import MarkovStage
from .model import MultiProduct
from .prices import product_codes
from .single_product import SharedSetup, SingleProductFit, TechnologyReport

_MOST_LISTED = 4  # products

Key = int | None  # a product's code, or None for the technology that all products share
Technologies = Mapping[Key, SingleProductFit]


def labeled(name: str, key: Key, sample: Sample) -> str:
    return name if key is None else f"{name}[{sample.names.products[key]}]"


def report(
    setup: SharedSetup,
    sample: Sample,
    fits: Technologies,
    failures: Mapping[str, str],
    refit: Refit,
) -> Estimate:
    """The estimate for all firms. `failures` says why some products have no fit."""
    products = sample.names.products
    common = None in fits
    reports = {key: fit.report(int(sample.cluster.max()) + 1) for key, fit in fits.items()}
    faults = {key: fit.fault for key, fit in fits.items() if key is not None and fit.fault}
    unusable = {products[key]: fault for key, fault in faults.items()} | dict(failures)

    parts = tuple(each.model for key, each in reports.items() if key not in faults)
    model = MultiProduct(parts, setup.deflated, None)
    omega = model.solve(sample).omega
    model = replace(model, law=_law_of_all(sample, omega, setup.family.motion_degree))

    findings = reports[None].findings if common else _merged_findings(sample, reports, unusable)
    diagnostics = findings.diagnostics | {
        "single_product_rows": sum(len(fit.lines) for fit in fits.values()),
        "switches": sum(fit.staying.switches for fit in fits.values()),
        "unsolved_firm_years": int(np.isnan(omega[FirmYears(sample).first]).sum()),
    }
    if not common:
        diagnostics["failed_products"] = tuple(sorted(unusable))
    return Estimate(
        _stacked(sample, {key: each.params for key, each in reports.items()}),
        model,
        _motion(sample, reports, model.center),
        refit,
        raw_params=np.concatenate([each.raw_params for each in reports.values()]),
        converged=all(fit.choice.root.candidate.solves for fit in fits.values()),
        instruments=next(iter(fits.values())).instruments,
        diagnostics=diagnostics,
        doubts=(*findings.doubts, *_unsolved_doubts(setup, sample, model, omega, unusable)),
        checks=findings.checks,
        roots=tuple(
            row if key is None else {"product": products[key], **row}
            for key, fit in fits.items()
            for row in fit.choice.table()
        ),
        mean_elasticities=common,
        facts=tuple(_facts(setup, sample, fits, diagnostics)),
        by_product=None if common else _table(sample, fits),
    )


def _motion(
    sample: Sample, reports: Mapping[Key, TechnologyReport], center: float
) -> MotionEstimate:
    """The single-product firms' law of motion, or the coefficients of each product's."""
    coefficients = _stacked(sample, {key: each.motion for key, each in reports.items()})
    law = reports[None].inference.motion(center).law if None in reports else None
    rows = sum(len(each.inference.stage.pairs.current) for each in reports.values())
    return MotionEstimate(coefficients, law, rows)


def _stacked(sample: Sample, blocks: Mapping[Key, ParameterBlock]) -> ParameterBlock:
    return ParameterBlock(
        tuple(labeled(name, key, sample) for key, block in blocks.items() for name in block.names),
        np.concatenate([block.values for block in blocks.values()]),
        np.hstack([block.influence for block in blocks.values()]),
    )


def _merged_findings(
    sample: Sample, reports: Mapping[Key, TechnologyReport], unusable: Mapping[str, str]
) -> Findings:
    """Every product's diagnostics, and the doubts and checks of those whose technology is used."""
    diagnostics: Diagnostics = {"first_stage_f": {}}
    used: dict[str, Findings] = {}
    for key, each in reports.items():
        assert key is not None
        own = with_tests(each.findings.diagnostics, each.findings.checks)
        for name, f in own.pop("first_stage_f", {}).items():
            diagnostics["first_stage_f"][labeled(name, key, sample)] = f
        own["returns_to_scale"] = float(each.params.values[: len(sample.names.inputs)].sum())
        diagnostics |= {labeled(name, key, sample): value for name, value in own.items()}
        product = sample.names.products[key]
        if product not in unusable:
            used[product] = each.findings
    doubts = merged_by_code({product: found.doubts for product, found in used.items()})
    checks = worst_by_code({product: found.checks for product, found in used.items()})
    return Findings(diagnostics, doubts, checks)


def _table(sample: Sample, fits: Technologies) -> ByProduct:
    words = (*next(iter(fits.values())).names, "lag(productivity)")
    rows = []
    for key, fit in fits.items():
        names = tuple(labeled(word, key, sample) for word in words)
        rows.append(ProductRow(sample.names.products[key or 0], "", len(fit.lines), names))
    return ByProduct((*words[:-1], "persistence"), tuple(rows))


def _law_of_all(sample: Sample, omega: Array, degree: int) -> LawOfMotion | None:
    """The law for forecasts. No firm is selected out here, so it needs no correction."""
    known = np.isfinite(omega)
    none = np.zeros(0)
    if not known.any():
        return None
    lines = replace(sample, effects=sample.effects[:, :0]).subset(known)
    try:
        stage = MarkovStage(lines, omega[known], lines.free[:, :0], (), degree)
        return stage.law(none, float(omega[known].mean()))
    except (DataError, np.linalg.LinAlgError):
        return None


def _unsolved_doubts(
    setup: SharedSetup,
    sample: Sample,
    model: MultiProduct,
    omega: Array,
    unusable: Mapping[str, str],
) -> Iterator[Doubt]:
    """Why some firm-years have no productivity. `unusable` says why products failed."""
    years = FirmYears(sample)
    product = product_codes(sample)
    unknown = ~np.isin(product, [code for part in model.parts for code in part.products])
    failed = np.isin(product, [sample.names.products.index(name) for name in unusable])
    thin = unknown & ~failed
    unsolved = np.isnan(omega) & ~years.any(unknown)

    def firm_years(rows: Mask) -> str:
        return counted(int(years.any(rows)[years.first].sum()), "firm-year")

    if unusable:
        first, why = next(iter(unusable.items()))
        yield Doubt(
            "product-failed",
            "The technology of {products} is not estimated, or its estimate is no technology, so "
            "the {firm_years} that make any of them cannot be given productivity, allocations or "
            "markups. For {first}: {why}. Pool the products with {pooled}, or use chen_liao.",
            products=listing(sorted(unusable)),
            firm_years=firm_years(failed),
            first=first,
            why=why,
            pooled=setup.family._call(common=True),
        )
    if thin.any():
        yield Doubt(
            "thin-product",
            "Too few single-product firms reveal how inputs turn into units of {products}, so "
            "{firm_years} cannot be given productivity, allocations or markups. Merge such a "
            "product with one in the same units, or use chen_liao.",
            products=listing(sample.names.products[code] for code in np.unique(product[thin])),
            firm_years=firm_years(thin),
        )
    if unsolved.any():
        yield Doubt(
            "rows-without-result",
            "{firm_years} with several products cannot be given productivity, allocations or "
            "markups. Either no division of their inputs gives their outputs where the technology "
            "rises with inputs, or they have a level of a control that no single-product firm has.",
            firm_years=firm_years(unsolved),
        )


def _facts(
    setup: SharedSetup,
    sample: Sample,
    fits: Technologies,
    found: Diagnostics,
) -> Iterator[tuple[str, str]]:
    yield "Technology from", counted(found["single_product_rows"], "single-product firm-year")
    yield "Proxy", sample.names.free[-1]
    deflated = np.array(sample.names.inputs)[setup.deflated].tolist()
    yield "Input prices", f"taken out of {listing(deflated)}" if deflated else "not corrected"
    if failed := found.get("failed_products"):
        yield "Not used", f"the estimates of {listing(failed, 30)}"
    if len(fits) > _MOST_LISTED:
        corrected = sum(fit.staying.probit is not None for fit in fits.values())
        yield "Selection", f"corrected for {corrected} of {len(fits)} products"
        return
    for i, (key, fit) in enumerate(fits.items()):
        text = _selection_text(fit, setup.family.selection)
        if key is not None:
            text = f"{sample.names.products[key]}: {text}"
        yield "" if i else "Selection", text


def _selection_text(fit: SingleProductFit, requested: bool) -> str:
    switches = f"{fit.staying.switches:,} moves away from a single product"
    if fit.staying.probit is not None:
        return f"corrected, from {switches}"
    if fit.staying.at_random:
        return f"not corrected: the {switches} look random"
    return f"not corrected: only {switches}" if requested else "not corrected"
