"""A model bound to its data: its options, maximum, estimates and doubts; refits and replicates."""
