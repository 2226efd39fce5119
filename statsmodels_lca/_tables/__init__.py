"""Labelled pandas tables of a fit."""
