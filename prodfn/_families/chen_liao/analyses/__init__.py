"""After the fit: set estimates, profile bounds and economies of scope."""
