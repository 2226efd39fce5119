"""Terms, formulas, parameter names and constraints: a model without its data."""
