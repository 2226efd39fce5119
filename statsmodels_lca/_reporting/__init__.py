"""Summaries and plots, from labelled tables."""
