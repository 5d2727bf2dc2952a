"""The likelihood of pairs of periods: its equations, and the integral over productivity."""
