"""What a fit reports beside its estimates: checks, doubts and lines of the summary."""
