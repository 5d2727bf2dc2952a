"""The specification tests of dynamic panel GMM, and the doubts that they raise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array, shifted
from ..._diagnostics.check import REJECTED, Test
from ..._inference.gmm import OVERIDENTIFIED, effective_f
from ..._stages.instruments import weak_instruments
from .equation import DynamicEquation
from .gmm import Gmm, spectrum


def hansen(gmm: Gmm, moments: int) -> tuple[float, int]:
    """The efficient criterion's minimum on the first `moments`, and its degrees of freedom."""
    values, vectors = spectrum(gmm.covariance[:moments, :moments])
    root = (vectors[:, values > 0] / np.sqrt(values[values > 0])).T
    slopes = root @ (gmm.slopes / np.linalg.norm(gmm.slopes, axis=0))[:moments]
    target = root @ gmm.target[:moments]
    b, _, rank, _ = np.linalg.lstsq(slopes, target, rcond=1e-9)
    return float(((target - slopes @ b) ** 2).sum()), len(target) - int(rank)


def serial_correlation(equation: DynamicEquation, gmm: Gmm, order: int) -> float:
    """Arellano and Bond's (1991) z for the differenced residuals. NaN if the panel is too short."""
    changes = gmm.residuals - shifted(gmm.residuals, equation.before)
    earlier = changes
    for _ in range(order):
        earlier = shifted(earlier, equation.before)
    rows = equation.differenced
    earlier = np.nan_to_num(earlier[rows])
    products = np.bincount(gmm.cluster[rows], changes[rows] * earlier, gmm.clusters)
    slopes = gmm.x.T @ (equation.difference.T @ earlier)
    shared = gmm.basis.T @ gmm.z.dot(gmm.residuals * products[gmm.cluster])
    variance = products @ products - 2 * slopes @ gmm.solver @ shared
    variance += (gmm.influence(slopes[None]) ** 2).sum()
    return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan


def diagnose(equation: DynamicEquation, gmm: Gmm, nearest: int) -> Diagnostics:
    count = len(gmm.target)
    found: Diagnostics = {"instruments": count, "differenced_rows": len(equation.differenced)}
    statistic, df = hansen(gmm, count)
    if df:
        found["overidentification"] = Test(OVERIDENTIFIED, statistic, df)
    fewer, fewer_df = hansen(gmm, gmm.without_levels)
    if df > fewer_df:
        found["level_moments"] = Test(
            "the moments in levels", max(statistic - fewer, 0), df - fewer_df
        )
    for order in range(1, nearest + 1):
        z = serial_correlation(equation, gmm, order)
        found[f"ar{order}"] = Test(f"no serial correlation of order {order}", z * z, 1)
        found[f"ar{order}_z"] = z

    def noise(weights: Array) -> Array:
        return gmm.moment_covariance(gmm.x @ weights - gmm.z @ (gmm.basis @ (gmm.slopes @ weights)))

    strength = effective_f(gmm.slopes, noise, equation.own[: equation.endogenous].tolist())
    found["first_stage_f"] = dict(zip(equation.names, strength.tolist(), strict=False))
    return found


def facts(found: Diagnostics, nearest: int) -> Iterator[tuple[str, str]]:
    if "level_moments" in found:
        yield "Moments in levels", str(found["level_moments"])
    if "common_factor" in found:
        yield "Common factor", str(found["common_factor"])
    for order in range(1, nearest + 1):
        z = found[f"ar{order}_z"]
        test = found[f"ar{order}"]
        text = f"z = {z:.2f}, p = {test.pvalue:.4f}" if np.isfinite(z) else "n/a (too few rows)"
        yield f"Arellano-Bond AR({order})", text


@dataclass(frozen=True)
class Remedies:
    """Calls of the family, each empty where the fit has it already or the panel is too short."""

    fewer: str
    later: str
    differences: str
    otherwise: str

    def __call__(self, *calls: str) -> str:
        usable = " or ".join(filter(None, calls))
        return f"Try {usable}. {self.otherwise}" if usable else self.otherwise


def doubts(found: Diagnostics, remedy: Remedies, nearest: int) -> Iterator[str]:
    def rejected(name: str, level: float = REJECTED) -> bool:
        return name in found and found[name].pvalue < level

    if 2 * found["instruments"] > (clusters := found["clusters"]):
        yield (
            f"There are {found['instruments']:,} instruments for {clusters:,} clusters. So many "
            "bias the estimates toward least squares, and make the standard errors and tests "
            f"unreliable. {remedy(remedy.fewer)}"
        )
    yield from weak_instruments(found["first_stage_f"], remedy())
    # Invalid instruments show in several tests. The first that rejects says most about why.
    if rejected(f"ar{nearest}", 0.01):
        yield (
            f"The differenced residuals have serial correlation of order {nearest} "
            f"(z = {found[f'ar{nearest}_z']:.2f}), so instruments {nearest} periods back are not "
            f"valid. Measurement error does this. {remedy(remedy.later)}"
        )
    elif rejected("level_moments"):
        yield (
            f"The moments in levels are rejected ({found['level_moments']}): firms' growth may "
            f"depend on their fixed effects. {remedy(remedy.differences)}"
        )
    elif rejected("overidentification"):
        yield (
            f"The over-identifying restrictions are rejected ({found['overidentification']}), so "
            f"an instrument or the law of motion is probably wrong. {remedy(remedy.later)}"
        )
    elif rejected("common_factor"):
        yield (
            f"The common-factor restriction is rejected ({found['common_factor']}). Either "
            "productivity is not a firm effect plus an AR(1), or weak or invalid instruments bias "
            f"the dynamic equation, which is in .unrestricted. {remedy(remedy.fewer, remedy.later)}"
        )
