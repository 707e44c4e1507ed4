"""The rows of a problem as kernels take them. See `rows`."""

from typing import NamedTuple

from feederplan.base.arrays import Floats, Ints


class Rows(NamedTuple):
    quantity: Ints
    gain: Floats
    offset: Floats
    slack: Ints
    slack_weight: Floats  # by slack: what a maximum adds to the objective; 0 for the violation
