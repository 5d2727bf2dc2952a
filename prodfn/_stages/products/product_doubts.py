"""One doubt for each cause, however many products share it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from ..._diagnostics.wording import listing


def by_cause(doubts: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
    """From each label's doubts. Those that open with the same words have the same cause."""
    causes: dict[str, tuple[list[str], str]] = {}
    for label, own in doubts.items():
        for doubt in own:
            opening = " ".join(re.split(r"[:.(\d]", doubt)[0].split()[:6])
            causes.setdefault(opening, ([], doubt))[0].append(label)
    return tuple(
        f"For {first}{f', and likewise {listing(others)}' if others else ''}: {doubt}"
        for (first, *others), doubt in causes.values()
    )
