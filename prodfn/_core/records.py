"""Every record type that a file may hold, under its name there.

These names, and each record's field names without their leading underscore, are the file format.
A class may move or be renamed freely. Any change to the fields needs a new format version: with a
default for a new field, and otherwise with a migration.
"""

from __future__ import annotations

from typing import Any

from .._design import design, formula, panel
from .._families import FAMILIES
from .._families.blundell_bond import model as dynamic_model
from .._families.ccl import model as ccl_model
from .._families.chen_liao import demand as lines_demand
from .._families.chen_liao import model as lines_model
from .._families.chen_liao import technology as lines_technology
from .._families.dgkp import model as dgkp_model
from .._families.dgkp import prices as dgkp_prices
from .._families.glz import solution as glz
from .._families.huang_hu import density, lagged, transform
from .._families.huang_hu import model as noisy_model
from .._families.prices import ces, inputs, translog
from .._families.proxy import first_stage, share_regression, survival
from .._families.scholz import results as scholz
from .._families.shared import single_product as model
from .._inference import bootstrap, hypothesis, region
from .._output import layout
from .._results import coefficients, groups, results, sets
from .._results.classes import CLASSES
from . import absorb, motion, polynomial, sample, technology

RECORDS: dict[str, Any] = {
    **{f"family {name}": family for name, family in FAMILIES.items()},
    **{f"results {name}": own for name, own in CLASSES.items()},
    "results": results.Results,
    "results scholz": scholz.ScholzResults,
    "groups": groups.GroupResults,
    "specification": design.Specification,
    "roles": formula.Roles,
    "term": formula.Term,
    "factor": formula.Factor,
    "needs": sample.Needs,
    "names": sample.Names,
    "keys": panel.Keys,
    "facts": layout.Facts,
    "test": hypothesis.Test,
    "draws": bootstrap.Draws,
    "set": sets.ParameterSet,
    "region": region.Region,
    "motion": coefficients.Motion,
    "markov motion": coefficients.MarkovMotion,
    "law of motion": motion.LawOfMotion,
    "effects": absorb.Effects,
    "polynomial": polynomial.Polynomial,
    "terms": technology.Terms,
    "technology": technology.Technology,
    "single product": model.SingleProduct,
    "first stage": first_stage.ExpectedOutput,
    "share regression": share_regression.ExpectedOutput,
    "survival": survival.SurvivalTerms,
    "blundell_bond model": dynamic_model.DynamicPanel,
    "blundell_bond coefficients": dynamic_model.DynamicCoefficients,
    "dgkp model": dgkp_model.MultiProduct,
    "dgkp technology": dgkp_model.LineTechnology,
    "dgkp markets": dgkp_prices.Markets,
    "dgkp signals": dgkp_prices.PriceSignals,
    "huang_hu model": noisy_model.NoisyProxies,
    "huang_hu proxy": noisy_model.Proxy,
    "huang_hu mean": noisy_model.Mean,
    "huang_hu density": density.Density,
    "huang_hu terms": lagged.ProxyTerms,
    "huang_hu transform": transform.BoxCox,
    "glz model": glz.GLZModel,
    "ccl model": ccl_model.CCLModel,
    "priced ces": ces.CES,
    "priced translog": translog.Translog,
    "priced center": inputs.Center,
    "chen_liao model": lines_model.ProductLines,
    "chen_liao group": lines_model.GroupModel,
    "chen_liao motion": lines_model.VectorMotion,
    "chen_liao demand": lines_demand.Demand,
    "chen_liao technologies": lines_technology.Technologies,
}
