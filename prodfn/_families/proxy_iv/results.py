"""What a proxy_iv fit adds: a confidence set that survives weak identification."""

from __future__ import annotations

from dataclasses import dataclass

from ..._diagnostics.arguments import require_alpha
from ..._inference.region import Region
from ..._records import record
from ..._results.results import Results
from ..._results.sets import ParameterSet
from ..._stages.control_function.s_test import STest
from .confidence_set import moments_under_test
from .options import ProxyIV


@record("results proxy_iv")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProxyIVResults(Results):
    """The results of the proxy_iv family."""

    family: ProxyIV

    def confidence_set(
        self, alpha: float = 0.05, *, admissible: bool = True, progress: bool | None = None
    ) -> ParameterSet:
        """The parameters that Stock and Wright's S test accepts at some persistence.

        It is valid under weak identification. With `admissible`, the proxy must also rise with
        productivity, which excludes the spurious root as it does for the estimate.

        Parameters
        ----------
        alpha
            One minus the set's level.
        admissible
            Whether to keep only the points at which the proxy rises with productivity.
        progress
            Whether to show a bar. By default, only for long work in a terminal or notebook.

        Returns
        -------
        ParameterSet
            With `bounds()`, `points`, `contains()` and `plot()`.

        References
        ----------
        Stock and Wright (2000). GMM with weak identification. Econometrica 68, 1055-1096. Known at
        second hand.

        Examples
        --------
        >>> import prodfn
        >>> df = prodfn.simulate.proxy_iv(firms=300)
        >>> res = prodfn.fit(df.attrs["formula"], df, "proxy_iv", entity="firm", time="year")
        >>> res.confidence_set().contains(df.attrs["truth"])
        True
        """
        require_alpha(alpha)

        def search() -> Region:
            test = STest(moments_under_test, self.family, self._sample, alpha, bool(admissible))
            return test.region(progress)

        return self._set(f"confidence alpha={alpha:g} admissible={bool(admissible)}", search)
