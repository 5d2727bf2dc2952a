"""The specification tests of dynamic panel GMM, and the doubts that it can raise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._contract.estimate import Findings
from ..._core.arrays import Array, shifted
from ..._diagnostics.check import Assumption, Check, Checks, Test
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing
from ..._inference.gmm import OVERIDENTIFIED, effective_f
from ..._stages.instruments import overidentification, weak_instruments
from .common_factor import DistanceMinimum
from .equation import PanelEquation
from .gmm import PanelGmm, spectrum
from .options import BlundellBond

# It has no key in `diagnostics`, since the order that must be zero depends on `lags`.
SERIAL_CORRELATION = Assumption(
    "serial-correlation",
    "Serial correlation",
    "differenced errors are uncorrelated at the instruments' nearest lag",
    level=0.01,
).declared()
LEVEL_MOMENTS = Assumption(
    "level-moments",
    "Moments in levels",
    "firms' growth does not depend on their fixed effects",
    key=("level_moments",),
).declared()
COMMON_FACTOR = Assumption(
    "common-factor",
    "Common factor",
    "productivity is a firm effect plus an AR(1)",
    key=("common_factor",),
).declared()

_CLUSTERS_AN_INSTRUMENT = 2  # with fewer, the instruments count as many


def specification_tests(
    family: BlundellBond, equation: PanelEquation, gmm: PanelGmm, common_factor: Test
) -> Findings:
    """The counts, the instruments' strength and the four checks, with their doubts."""
    remedies = _Remedies(family, periods=int(np.bincount(equation.sample.firm).max()))
    counts = _count_instruments(equation, gmm, remedies)
    strength = first_stage_f(equation, gmm)
    weak = weak_instruments(strength, family._remedy)

    nearest = family.lags[0]
    z_by_order = {order: arellano_bond_z(equation, gmm, order) for order in range(1, nearest + 1)}
    diagnostics: dict[str, object] = {"first_stage_f": strength}
    for order, z in z_by_order.items():
        diagnostics[f"ar{order}"] = _serial_correlation_test(z, order)
        diagnostics[f"ar{order}_z"] = z

    of_moments = [*_hansen_checks(gmm, remedies), _check_common_factor(common_factor, remedies)]
    if weak:
        of_moments = [check.without_power() for check in of_moments]
    serial = _check_serial_correlation(z_by_order[nearest], nearest, remedies)
    checks = _only_the_first_warns([serial, *of_moments])
    return counts + Findings(diagnostics, weak) + Findings.of(*checks)


def hansen_j(gmm: PanelGmm, moments: int) -> tuple[float, int]:
    """Hansen's statistic for the first `moments` instruments, and its degrees of freedom.

    J = min over pi of (Z'y - Z'X pi)' S^-1 (Z'y - Z'X pi), with S from the first step.
    """
    values, vectors = spectrum(gmm.covariance[:moments, :moments])
    positive = values > 0
    root = (vectors[:, positive] / np.sqrt(values[positive])).T  # root' root = S^-1
    unit_columns = gmm.zx / np.linalg.norm(gmm.zx, axis=0)  # so that the rank is free of units
    zx = root @ unit_columns[:moments]
    zy = root @ gmm.zy[:moments]
    pi, _, rank, _ = np.linalg.lstsq(zx, zy, rcond=1e-9)
    statistic = float(((zy - zx @ pi) ** 2).sum())
    return statistic, len(zy) - int(rank)


def arellano_bond_z(equation: PanelEquation, gmm: PanelGmm, order: int) -> float:
    """Arellano and Bond's (1991) test of serial correlation. NaN if the panel is too short.

    With u the residuals, D their differences, and w = Du `order` periods earlier, cluster g has
    the product p_g = w_g'Du_g. For a = X'D'w, and pi = A Z'y with covariance V,

        z = sum p_g / sqrt(sum p_g^2 - 2 a'A sum Z_g'u_g p_g + a'V a)
    """
    changes = gmm.residuals - shifted(gmm.residuals, equation.before)
    earlier = changes
    for _ in range(order):
        earlier = shifted(earlier, equation.before)
    rows = equation.differenced
    w = np.nan_to_num(earlier[rows])
    p = np.bincount(gmm.cluster[rows], changes[rows] * w, gmm.clusters)
    a = gmm.x.T @ (equation.difference.T @ w)
    zup = gmm.basis.T @ gmm.z.transpose_times(gmm.residuals * p[gmm.cluster])
    variance = p @ p - 2 * a @ gmm.estimator @ zup
    variance += (gmm.influence(a[None]) ** 2).sum()
    return float(p.sum() / np.sqrt(variance)) if variance > 0 else np.nan


def first_stage_f(equation: PanelEquation, gmm: PanelGmm) -> dict[str, float]:
    """The effective F statistic of each endogenous regressor, given the others."""

    def residual_moment_covariance(weights: Array) -> Array:
        fitted = gmm.z @ (gmm.basis @ (gmm.zx @ weights))
        return gmm.moment_covariance(gmm.x @ weights - fitted)

    endogenous = equation.named[: equation.endogenous].tolist()
    strength = effective_f(gmm.zx, residual_moment_covariance, endogenous)
    return dict(zip(equation.names, strength.tolist(), strict=False))


def rival_minima(rivals: Sequence[DistanceMinimum], inputs: int, remedy: str) -> Doubts:
    """The doubt if other minima of the distance fit about as well as the one reported."""
    if not rivals:
        return ()
    described = []
    for rival in rivals:
        elasticities = ", ".join(f"{x:.3f}" for x in rival.beta[:inputs])
        described.append(f"elasticities ({elasticities}) with persistence {rival.rho:.3f}")
    wording = (
        "Another solution fits the dynamic equation about as well: {others}. "
        "The standard errors ignore it. This happens when an input has no adjustment costs, "
        "so that its price can pass for productivity. {remedy}"
    )
    return (Doubt("several-roots", wording, others=listing(described, 3), remedy=remedy),)


def arellano_bond_lines(findings: Findings, nearest: int) -> tuple[tuple[str, str], ...]:
    """The summary's line for each order. A check has no sign, and is of the last order alone."""
    lines = []
    for order in range(1, nearest + 1):
        z = findings.diagnostics[f"ar{order}_z"]
        test = findings.diagnostics[f"ar{order}"]
        text = f"z = {z:.2f}, p = {test.pvalue:.4f}" if np.isfinite(z) else "n/a (too few rows)"
        lines.append((f"Arellano-Bond AR({order})", text))
    return tuple(lines)


class _Remedies:
    """Calls of the family, each empty where the fit has it already or the panel is too short."""

    def __init__(self, family: BlundellBond, periods: int) -> None:
        later = family._later_lags(periods)
        self.collapse = "" if family.collapse else family._call(collapse=True)
        self.later_lags = family._call(lags=later) if later else ""
        self.differences = family._call(system=False)
        self._otherwise = family._remedy

    def advise(self, *calls: str) -> str:
        usable = " or ".join(call for call in calls if call)
        return f"Try {usable}. {self._otherwise}" if usable else self._otherwise


def _count_instruments(equation: PanelEquation, gmm: PanelGmm, remedies: _Remedies) -> Findings:
    """The instruments, beside the firms and clusters that enter some moment."""
    rows = equation.rows[gmm.z.nonzero_rows()]
    instruments = len(gmm.zy)
    clusters = len(np.unique(equation.sample.cluster[rows]))
    counts = {
        "instruments": instruments,
        "differenced_rows": len(equation.differenced),
        "firms": len(np.unique(equation.sample.firm[rows])),
        "clusters": clusters,
    }
    if clusters >= _CLUSTERS_AN_INSTRUMENT * instruments:
        return Findings(counts)
    doubt = Doubt(
        "many-instruments",
        "There are {instruments:,} instruments for {clusters:,} clusters. So many "
        "bias the estimates toward least squares, and make the standard errors and tests "
        "unreliable. {remedy}",
        instruments=instruments,
        clusters=clusters,
        remedy=remedies.advise(remedies.collapse),
    )
    return Findings(counts, (doubt,))


def _serial_correlation_test(z: float, order: int) -> Test:
    return Test(f"no serial correlation of order {order}", z * z, 1)


def _check_serial_correlation(z: float, order: int, remedies: _Remedies) -> Check:
    return SERIAL_CORRELATION.tested(
        _serial_correlation_test(z, order),
        "The differenced residuals have serial correlation of order {order} "
        "(z = {z:.2f}), so instruments {order} periods back are not "
        "valid. Measurement error does this. {remedy}",
        order=order,
        z=z,
        remedy=remedies.advise(remedies.later_lags),
    )


def _hansen_checks(gmm: PanelGmm, remedies: _Remedies) -> list[Check]:
    """The difference in J that the moments in levels make, and J itself, where each exists."""
    j, df = hansen_j(gmm, len(gmm.zy))
    j_without, df_without = hansen_j(gmm, gmm.without_levels)
    checks = []
    if df > df_without:
        test = Test("the moments in levels", max(j - j_without, 0), df - df_without)
        wording = (
            "The moments in levels are rejected ({test}): firms' growth may "
            "depend on their fixed effects. {remedy}"
        )
        remedy = remedies.advise(remedies.differences)
        checks.append(LEVEL_MOMENTS.tested(test, wording, remedy=remedy))
    if df:
        remedy = remedies.advise(remedies.later_lags)
        advice = f"an instrument or the law of motion is probably wrong. {remedy}"
        checks.append(overidentification(Test(OVERIDENTIFIED, j, df), advice))
    return checks


def _check_common_factor(test: Test, remedies: _Remedies) -> Check:
    return COMMON_FACTOR.tested(
        test,
        "The common-factor restriction is rejected ({test}). Either "
        "productivity is not a firm effect plus an AR(1), or weak or invalid instruments bias "
        "the dynamic equation, which is in .unrestricted. {remedy}",
        remedy=remedies.advise(remedies.collapse, remedies.later_lags),
    )


def _only_the_first_warns(checks: Sequence[Check]) -> Checks:
    """Invalid instruments fail several tests, and the first that rejects says most about why."""
    first = next((check for check in checks if check.doubt), None)
    return tuple(check if check is first else check.quiet() for check in checks)
