"""Items and classes together: the E step, scores and information, for independent units."""
