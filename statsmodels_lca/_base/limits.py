"""The sizes past which a request is refused. `docs/reference/limits.md` explains each."""

MAX_LEVELS = 100  # of one item; codes are stored in eight bits
MAX_ITEMS = 5_000
MAX_CLASSES = 100
MAX_CATEGORIES = 1_000  # of one covariate
MAX_NODES = 301
MAX_PARAMETERS = 12_000  # the information matrix is dense
MAX_TABLE_CELLS = 2**16  # of the largest table that a block's elimination needs
MAX_BLOCK_PARAMETERS = 1_000  # the dependencies and direct effects of one block
MAX_MIXED_CELLS = 1_024  # of the categorical items in a block with numeric ones
MAX_COUNT = 100_000  # of a negative binomial item
MAX_STARTS = 10_000
MAX_REPLICATES = 1_000_000
MAX_SIMULATED_VALUES = 500_000_000  # rows x columns, of eight bytes each
MAX_DRAWS = 10_000_000
MAX_EPC_ROWS = 2_000_000
MAX_JOINT_DF = 1_000
MAX_OVERLAPS = 2**18  # of a pattern with a set of cells, in the saturated table of incomplete rows
EXACT_ROWS = 2**18  # expected information is exact up to this many patterns, then simulated
MAX_EXACT_ROWS = 2**22  # and never exact past this many


class TooLargeError(ValueError):
    """A request is past a limit."""


def check(size: float, limit: int, what: str, remedy: str) -> None:
    """Refuse a `size` above its `limit`."""
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else "over 10^15"
        raise TooLargeError(
            f"Too large to compute. {what}: {shown}, and the limit is {limit:,}. {remedy}"
        )


MAX_WAVES = 10_000  # of a chain, whose passes take one step in Python for each
MAX_CELLS = 50_000_000  # groups times waves
