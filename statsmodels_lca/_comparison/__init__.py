"""Comparing fits: over numbers of classes, and by likelihood ratio."""
