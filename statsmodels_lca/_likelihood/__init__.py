"""The mixture of log-linear blocks, its derivatives and its sampler; NumPy and SciPy alone."""
