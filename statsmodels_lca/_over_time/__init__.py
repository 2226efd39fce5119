"""The classes over time: sizes by wave, transitions, paths and trajectories."""
