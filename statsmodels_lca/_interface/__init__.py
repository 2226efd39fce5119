"""The parts of the public classes: they check arguments, delegate and label."""
