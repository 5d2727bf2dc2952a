"""Survey-like panels, with skewed sizes, entry, exit and inflation."""

from __future__ import annotations

from functools import partial

from design import BAND, ROUGH, Design
from designs.ccl import spillovers
from designs.census import kind

from prodfn import HuangHu, simulate

products = partial(simulate.ccl, 400, 12, products=30, noise=0.1, survey=True)
plants = partial(simulate.glz, periods=11, substitution=1.8, noise=0.15, survey=True)
proxies = partial(simulate.huang_hu, 600, 8, survey=True)
design = partial(Design, samples=200, coverage=BAND, table=ROUGH)
GLZ = {"row": "glz on surveys of 150 and 2,000 firms"}

DESIGNS = [
    design("ccl on a survey of 30 products", products, "ccl", outcomes=spillovers, kind=kind),
    design("glz on a survey of 150 firms", partial(plants, 150), "glz", **GLZ),
    design("glz on a survey of 2,000 firms", partial(plants, 2000), "glz", **GLZ),
    design(
        "glz on a noisy survey of 60 firms",
        partial(plants, 60, noise=0.3),
        "glz",
        coverage=None,
    ),
    design(
        "huang_hu on a survey, with investment and a lasting shock",
        partial(proxies, investment=True, lasting_shock=True),
        "huang_hu",
    ),
    design(
        "huang_hu on a survey, with a materials error in value added",
        partial(proxies, timing="current", error_in_output=True),
        HuangHu(timing="current"),
        samples=100,
    ),
]
