"""Describing the classes, assigning rows to them, and drawing data from them."""
