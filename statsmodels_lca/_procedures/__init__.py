"""What fits and refits: the fit itself, bootstraps, searches, the three-step model."""
