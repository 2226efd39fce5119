"""Saving and loading, in a format that every later release opens."""
