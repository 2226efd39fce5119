"""What all summaries, Wald tests and plots share."""
