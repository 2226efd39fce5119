"""Standard errors and goodness of fit by resampling."""
