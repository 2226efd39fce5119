"""Plain values and array helpers that every layer shares."""
