"""Productivity's Markov law of motion, and the coefficients that its innovation identifies."""
