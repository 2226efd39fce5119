"""The members that every statsmodels model and result has, made right for latent classes."""
