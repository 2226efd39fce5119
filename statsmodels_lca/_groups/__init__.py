"""Classes of groups, and what the rows of a group have in common."""
