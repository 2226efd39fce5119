"""What follows from one fit: covariances, score tests, residuals, identification."""
