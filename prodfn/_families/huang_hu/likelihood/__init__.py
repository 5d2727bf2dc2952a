"""The likelihood of pairs of periods: its equations, their densities, and the integral."""
