"""Whether a finished model can be trusted, on evidence that a wrong one cannot explain away."""
