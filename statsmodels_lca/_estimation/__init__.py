"""Starts, accelerated EM and Newton steps, on arrays."""
