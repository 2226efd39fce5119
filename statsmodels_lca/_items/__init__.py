"""P(answers | class): blocks of items of each kind, their statistics, counts and draws."""
