"""From the user's tables to patterns: rows, expressions, levels and their checks."""
