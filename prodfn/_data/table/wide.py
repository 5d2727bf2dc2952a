"""Tables with a column for each variable and period, such as VA2010, VA2011 and so on."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

_DATED = re.compile(r"(?P<stub>.*?[^\W\d_].*?)(?P<sep>[_. ]?)(?P<period>\d{1,4})")
_YEAR = re.compile(r"(19|20)\d\d|[089]\d")
_WIDE = "It seems to be wide, and needs a row for each firm and period."


def reshaping_advice(columns: Sequence[Hashable], wanted: Hashable = None) -> str | None:
    """The line that makes a wide table long. `wanted` is a column that it was found to lack.

    Numbers other than years, as in x1 and x2, count as periods only if x itself is wanted.
    """
    pivoted = [name for name in columns if isinstance(name, tuple) and len(name) == 2]
    if sum(bool(_YEAR.fullmatch(str(period))) for _, period in pivoted) > 1:
        return f"{_WIDE} Move the periods from its columns to its rows with df.stack()"
    periods: dict[tuple[str, str], list[str]] = {}
    for name in columns:
        if match := _DATED.fullmatch(str(name)):
            periods.setdefault((match["stub"], match["sep"]), []).append(match["period"])
    repeated = {key: own for key, own in periods.items() if len(own) > 1}
    stubs = [stub for stub, _ in repeated]
    yearly = sum(all(map(_YEAR.fullmatch, own)) for own in repeated.values())
    most_columns = 2 * sum(map(len, repeated.values())) > len(columns)
    if len(stubs) < 2 or not (wanted in stubs or (yearly > 1 and most_columns)):
        return None
    _, sep = next(iter(repeated))
    return (
        f'{_WIDE} With its ids in "firm": pd.wide_to_long(df, {stubs!r}, i="firm", j="year", '
        f"sep={sep!r}).reset_index()"
    )
