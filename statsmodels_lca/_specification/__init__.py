"""From the user's formulas and data to codes, terms and parameter names."""
