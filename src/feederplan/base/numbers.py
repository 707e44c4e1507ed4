"""What counts as a number in a user's input."""

from numbers import Real

LARGEST_NUMBER = 1e15  # far above any real figure, and far below overflow when squared


def is_number(value: object) -> bool:
    """True for a real number of usable size, so never for NaN."""
    is_real = type(value) is float or isinstance(value, Real)
    return is_real and -LARGEST_NUMBER < value < LARGEST_NUMBER  # type: ignore[operator]
