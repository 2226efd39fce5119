"""Relating the classes to covariates and outcomes, corrected for misclassification."""
