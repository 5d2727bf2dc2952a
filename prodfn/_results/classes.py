"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .acf import ACFResults
from .chen_liao import ChenLiaoResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "acf": ACFResults,
    "chen_liao": ChenLiaoResults,
}
