"""Gandhi, Navarro and Rivers (2020)."""
