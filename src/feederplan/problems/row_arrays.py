"""The rows of a problem as kernels take them. See `rows`."""

from typing import NamedTuple

from feederplan.base.arrays import Floats, Ints


class Rows(NamedTuple):
    quantity: Ints
    gain: Floats
    offset: Floats
    slack: Ints
    slack_weight: Floats  # by slack: what a maximum adds to the objective; 0 for the violation
    # The smooth part of the objective holds the sum of |gain * quantity - offset| over these.
    term_quantity: Ints
    term_gain: Floats
    term_offset: Floats
    term_scale: Floats
