"""How large an input may be. Each bound is far above real use, and is checked before the work."""

from feederplan.base.errors import TooLargeError

MOST_FILE_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 200_000_000
MOST_ZIPPED_FILES = 20_000
MOST_BUSES = 200_000
MOST_FEEDER_ROWS = 450_000  # a row for each bus and each branch, and some to spare
MOST_PROFILE_ROWS = 600_000  # a year of minutes
MOST_CELLS = 10_000_000
MOST_SCRIPT_LINES = 2_000_000
DEEPEST_REDIRECT = 32


def check_count(name: str, count: int, most: int, what: str) -> None:
    if count > most:
        raise TooLargeError(
            f"{name} has over {most:,} {what}, which is the limit. Leave out what the study "
            "does not need, or split it."
        )
