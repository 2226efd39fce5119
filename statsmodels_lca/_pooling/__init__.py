"""Rubin's rules over fits, or third steps, to imputed data sets."""
