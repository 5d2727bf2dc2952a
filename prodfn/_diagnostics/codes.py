"""Every doubt's code, by category. docs/warnings.md says what each means.

A code names a cause, whichever family meets it. Users' programs rely on released codes, so none is
renamed or given to another cause.
"""

from __future__ import annotations

from .categories import (
    AssumptionWarning,
    Category,
    ConvergenceWarning,
    DataWarning,
    EstimationWarning,
    IdentificationWarning,
    InferenceWarning,
    InterpretationWarning,
)

GENERAL = "general"  # of a doubt in a file that was saved without codes

_BY_CATEGORY: dict[Category, tuple[str, ...]] = {
    DataWarning: (
        "capital-gaps",
        "constant-term",
        "dummy-as-input",
        "implausible-markup",
        "implausible-share",
        "incomplete-capital",
        "input-interaction",
        "levels-for-logs",
        "logs-for-levels",
        "lost-digits",
        "missing-value-code",
        "most-rows-left-out",
        "nominal-revenue",
        "outlier",
        "proxy-mass-point",
        "rows-left-out",
        "rows-without-result",
        "similar-labels",
        "stray-period",
        "swapped-keys",
        "thousands-as-decimals",
        "total-row",
        "translog-by-hand",
        "uneven-periods",
        "zero-input",
    ),
    ConvergenceWarning: (
        "at-bound",
        "exit-probit",
        "group-failed",
        "inadmissible-root",
        "not-converged",
        "selection-probit",
    ),
    IdentificationWarning: (
        "explosive-productivity",
        "gross-output",
        "implausible-estimate",
        "many-instruments",
        "near-cobb-douglas",
        "price-control",
        "rank-condition",
        "several-roots",
        "spurious-root",
        "thin-product",
        "uninformative-set",
        "unlinked-products",
        "weak-identification",
        "weak-instruments",
        "weak-proxies",
    ),
    AssumptionWarning: (
        "common-factor",
        "empty-set",
        "endogenous-term",
        "firm-effects",
        "imposed-returns",
        "input-timing",
        "level-moments",
        "no-optimum",
        "omitted-motion-term",
        "overidentification",
        "period-effects",
        "persistent-shock",
        "proxy-errors",
        "proxy-not-monotone",
        "quality-differences",
        "selected-rows",
        "serial-correlation",
    ),
    InferenceWarning: (
        "extreme-draws",
        "failed-draws",
        "few-clusters",
        "first-step-error-missing",
        "grid-too-large",
        "no-standard-errors",
        "set-at-bounds",
        "set-in-pieces",
        "set-not-listed",
        "split-clusters",
        "uneven-weights",
    ),
    InterpretationWarning: (
        "changing-groups",
        "comparison-estimator",
        "groups-left-out",
        "incomparable-levels",
        "markup-by-construction",
        "negative-elasticity",
        "revenue-elasticity",
        "spline-knots",
        "state-input-markup",
        "withheld",
    ),
    # The last two take the gravest category of the doubts that they stand for.
    EstimationWarning: (GENERAL, "doubtful-fit", "doubtful-groups"),
}

CATEGORY_OF = {code: category for category, codes in _BY_CATEGORY.items() for code in codes}
