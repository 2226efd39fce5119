"""The score tests and expected parameter changes of Oberski and Vermunt. Start at `paper.py`."""
