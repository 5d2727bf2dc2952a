"""From the technologies of single-product firms to one estimate for all firms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..._contract.estimate import Diagnostics, Estimate, MotionEstimate, ParameterBlock, Refit
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from ..._output.by_product import ByProduct, ProductRow
from ..._stages.markov.stage import MarkovStage
from ..._stages.products.product_doubts import by_cause
from .model import MultiProduct
from .prices import product_codes
from .single import Report, Setting, SingleProductFit

_MOST_LISTED = 4  # products


def labeled(name: str, key: int | None, sample: Sample) -> str:
    return name if key is None else f"{name}[{sample.names.products[key]}]"


def combine(
    setting: Setting,
    sample: Sample,
    fits: Mapping[int | None, SingleProductFit],
    failures: Mapping[str, str],
    refit: Refit,
) -> Estimate:
    reports = {key: fit.report(int(sample.cluster.max()) + 1) for key, fit in fits.items()}
    failed = [key for key, fit in fits.items() if key is not None and not fit.sound]
    parts = tuple(each.model for key, each in reports.items() if key not in failed)
    model = MultiProduct(parts, setting.deflated, None)
    omega = model.solve(sample).omega
    model = replace(model, law=_law_of_all(sample, omega, setting.family.motion_degree))
    own_law = reports[None].inference.motion(model.center).law if None in reports else None
    lagged = sum(len(report.inference.stage.pairs.current) for report in reports.values())

    years = FirmYears(sample)
    unsolved = int(np.isnan(omega[years.first]).sum())
    diagnostics = reports[None].diagnostics if None in reports else _by_product(sample, reports)
    diagnostics |= {
        "single_product_rows": sum(len(fit.lines) for fit in fits.values()),
        "switches": sum(fit.staying.switches for fit in fits.values()),
        "unsolved_firm_years": unsolved,
    }
    unusable = {sample.names.products[key]: reports[key].doubts[:1] for key in failed}
    unusable |= {name: (why,) for name, why in failures.items()}
    doubts = reports[None].doubts if None in reports else ()
    if None not in reports:
        diagnostics["failed_products"] = tuple(sorted(unusable))
        usable = (
            (key, each) for key, each in reports.items() if key is not None and key not in failed
        )
        doubts = by_cause({sample.names.products[key]: each.doubts for key, each in usable})
    return Estimate(
        _stacked(sample, {key: report.params for key, report in reports.items()}),
        model,
        MotionEstimate(
            _stacked(sample, {k: r.motion for k, r in reports.items()}), own_law, lagged
        ),
        refit,
        raw_params=np.concatenate([report.raw_params for report in reports.values()]),
        converged=all(fit.choice.root.candidate.solves for fit in fits.values()),
        instruments=next(iter(fits.values())).instruments,
        diagnostics=diagnostics,
        doubts=(*doubts, *_gaps(setting, sample, model, omega, unusable)),
        roots=tuple(
            row if key is None else {"product": sample.names.products[key], **row}
            for key, fit in fits.items()
            for row in fit.choice.table()
        ),
        mean_elasticities=None in fits,
        facts=tuple(_facts(setting, sample, fits, diagnostics)),
        by_product=None if None in fits else _table(sample, fits),
    )


def _stacked(sample: Sample, blocks: Mapping[int | None, ParameterBlock]) -> ParameterBlock:
    return ParameterBlock(
        tuple(labeled(name, key, sample) for key, block in blocks.items() for name in block.names),
        np.concatenate([block.values for block in blocks.values()]),
        np.hstack([block.influence for block in blocks.values()]),
    )


def _by_product(sample: Sample, reports: Mapping[int | None, Report]) -> Diagnostics:
    found: Diagnostics = {"first_stage_f": {}}
    for key, report in reports.items():
        own = dict(report.diagnostics)
        for name, f in own.pop("first_stage_f", {}).items():
            found["first_stage_f"][labeled(name, key, sample)] = f
        own["returns_to_scale"] = float(report.params.values[: len(sample.names.inputs)].sum())
        found |= {labeled(name, key, sample): value for name, value in own.items()}
    return found


def _table(sample: Sample, fits: Mapping[int | None, SingleProductFit]) -> ByProduct:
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


def _gaps(
    setting: Setting,
    sample: Sample,
    model: MultiProduct,
    omega: Array,
    unusable: Mapping[str, tuple[str, ...]],
) -> Iterator[str]:
    """Why some firm-years have no productivity. `unusable` says why products failed."""
    years = FirmYears(sample)
    product = product_codes(sample)
    lost = "productivity, allocations or markups"
    unknown = ~np.isin(product, [code for part in model.parts for code in part.products])
    failed = np.isin(product, [sample.names.products.index(name) for name in unusable])

    def firm_years(rows: Mask) -> str:
        return counted(int(years.any(rows)[years.first].sum()), "firm-year")

    if unusable:
        name, reasons = next(iter(unusable.items()))
        why = reasons[0].split(". ")[0].rstrip(".") if reasons else "An elasticity is negative"
        yield (
            f"The technology of {listing(sorted(unusable))} is not estimated, or its estimate is "
            f"no technology, so the {firm_years(failed)} that make any of them cannot be given "
            f"{lost}. For {name}: {why}. Pool the products with "
            f"{setting.family._call(common=True)}, or use chen_liao."
        )
    if (thin := unknown & ~failed).any():
        names = listing(sample.names.products[code] for code in np.unique(product[thin]))
        yield (
            f"Too few single-product firms reveal how inputs turn into units of {names}, so "
            f"{firm_years(thin)} cannot be given {lost}. Merge such a product with one in the same "
            "units, or use chen_liao."
        )
    if others := int((np.isnan(omega) & ~years.any(unknown))[years.first].sum()):
        yield (
            f"{counted(others, 'firm-year')} with several products cannot be given {lost}. Either "
            "no division of their inputs gives their outputs where the technology rises with "
            "inputs, or they have a level of a control that no single-product firm has."
        )


def _facts(
    setting: Setting,
    sample: Sample,
    fits: Mapping[int | None, SingleProductFit],
    found: Diagnostics,
) -> Iterator[tuple[str, str]]:
    yield "Technology from", counted(found["single_product_rows"], "single-product firm-year")
    yield "Proxy", sample.names.free[-1]
    deflated = np.array(sample.names.inputs)[setting.deflated].tolist()
    yield "Input prices", f"taken out of {listing(deflated)}" if deflated else "not corrected"
    if failed := found.get("failed_products"):
        yield "Not used", f"the estimates of {listing(failed, 30)}"
    if len(fits) > _MOST_LISTED:
        corrected = sum(fit.staying.probit is not None for fit in fits.values())
        yield "Selection", f"corrected for {corrected} of {len(fits)} products"
        return
    for i, (key, fit) in enumerate(fits.items()):
        switches = f"{fit.staying.switches:,} moves away from a single product"
        if fit.staying.probit is not None:
            text = f"corrected, from {switches}"
        elif fit.staying.at_random:
            text = f"not corrected: the {switches} look random"
        else:
            text = "not corrected" + (f": only {switches}" if setting.family.selection else "")
        label = "" if key is None else f"{sample.names.products[key]}: "
        yield "" if i else "Selection", label + text
