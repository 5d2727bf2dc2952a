"""Caselli, Chatterjee and Li (2026): joint production with unobserved quality and input prices."""
