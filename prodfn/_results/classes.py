"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .chen_liao import ChenLiaoResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "chen_liao": ChenLiaoResults,
}
