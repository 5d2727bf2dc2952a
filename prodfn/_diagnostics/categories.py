"""The kinds of warning. Users filter by them."""

from __future__ import annotations


class EstimationWarning(UserWarning):
    """There is a reason to doubt an estimate. The summary repeats it.

    It is the parent of prodfn's six kinds of warning, so a filter on it takes them all. The
    warning's `args[0]` is the `Doubt`.

    Examples
    --------
    >>> import warnings
    >>> import prodfn
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", prodfn.InterpretationWarning)
    ...     warnings.simplefilter("error", prodfn.ConvergenceWarning)
    """

    __module__ = "prodfn"


class DataWarning(EstimationWarning):
    """The table seems not to hold what the formula takes it for, or some rows get no result."""

    __module__ = "prodfn"


class ConvergenceWarning(EstimationWarning):
    """The search found no proper solution, so the numbers are not the estimator's."""

    __module__ = "prodfn"


class IdentificationWarning(EstimationWarning):
    """The data do not pin the parameters down, or the estimate is no plausible technology."""

    __module__ = "prodfn"


class AssumptionWarning(EstimationWarning):
    """The data contradict an assumption of the model. See the result's `checks()`."""

    __module__ = "prodfn"


class InferenceWarning(EstimationWarning):
    """The standard errors, intervals or tests are unreliable, though the estimate may be sound."""

    __module__ = "prodfn"


class InterpretationWarning(EstimationWarning):
    """A number may not mean what its name suggests."""

    __module__ = "prodfn"


Category = type[EstimationWarning]

# The gravest first. A doubt that sums up others takes the first category that they have.
CATEGORIES: tuple[Category, ...] = (
    ConvergenceWarning,
    IdentificationWarning,
    DataWarning,
    AssumptionWarning,
    InferenceWarning,
    InterpretationWarning,
    EstimationWarning,
)
