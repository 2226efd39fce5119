"""Local dependence: finding, testing, freeing and showing it."""
