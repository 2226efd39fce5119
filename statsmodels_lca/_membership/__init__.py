"""What covariates do to class membership: odds ratios, marginal effects, predictions."""
