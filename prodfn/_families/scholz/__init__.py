"""Scholz (2025): bounds on a multi-product technology from stationary productivity alone."""

from .family import Scholz

__all__ = ["Scholz"]
