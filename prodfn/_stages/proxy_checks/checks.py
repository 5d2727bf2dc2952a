"""The checks after a proxy estimator, from the fault that is easiest to mend to the hardest.

One fault often makes the later tests reject too. So after a failure those cannot tell, and the
user gets one warning, for the cause to mend first.
"""

from __future__ import annotations

import numpy as np

from ..._diagnostics.check import Checks
from ..._diagnostics.errors import DataError
from ..control_function.first_stage import own_proxies
from .capital_timing import investment_checks, wave_checks
from .fit import LEVEL, ProxyFit
from .invertibility import INVERTIBILITY, invertibility_check, invertibility_test
from .law_of_motion import LAW_OF_MOTION, law_of_motion_check
from .period_effects import period_checks


def proxy_checks(fit: ProxyFit, time: str, earlier: Checks = ()) -> Checks:
    """`time` names the column of periods. `earlier` are the family's own further checks."""
    checks = period_checks(fit.solve, fit.sample, fit.estimate, fit.errors, time)
    checks += earlier + investment_checks(fit.sample, fit.family)
    test = invertibility_test(fit)
    invertibility = INVERTIBILITY.judged(test, None).without_power()
    law = LAW_OF_MOTION.judged(None, None).without_power()
    # A gross-output estimate is arbitrary already, so nothing could be said of a move from it.
    comparable = fit.estimate.converged and not own_proxies(fit.sample.names).any()
    if not comparable or _failed(fit.estimate.checks + checks):
        return (*checks, invertibility, law)

    if test is not None:
        invertibility = invertibility_check(fit, test)
    if _failed((invertibility,)):
        return (*checks, invertibility, law)
    try:
        if waves := wave_checks(fit):
            checks = (*(x for x in checks if x.assumption is not waves[0].assumption), *waves)
        if not _failed(checks):
            law = law_of_motion_check(fit, invertible=not invertibility.pvalue < LEVEL)
    except (DataError, np.linalg.LinAlgError):  # too few rows have the lags
        pass
    return (*checks, invertibility, law)


def _failed(checks: Checks) -> bool:
    return any(check.verdict == "failed" for check in checks)
