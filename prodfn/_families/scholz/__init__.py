"""Scholz (2025): bounds on a multi-product technology from stationary productivity alone."""
