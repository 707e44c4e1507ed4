"""What the kernels that settle site sets work on."""

from typing import NamedTuple

from feederplan.base.arrays import Bools, Complexes, Floats, Ints


class LeafVariables(NamedTuple):
    """By variable, in the units of the plan space."""

    unit: Ints
    group: Ints
    effect: Complexes  # (cases, variables)
    is_shunt: Bools
    rules: Floats  # rules @ x <= rule_limits
    rule_limits: Floats
    path_z: Complexes  # by row: the impedance from the source
    margin: float  # how far inside the limits the steps stay


class Leaves(NamedTuple):
    """One row a site set with a box of sizes."""

    rows: Ints  # by unit
    lower: Floats
    upper: Floats
    x: Floats
    bound: Floats
    loss_kw: Floats  # at x; infinite unless that has settled within the limits


class LeafScratch(NamedTuple):
    site: Ints  # by variable
    output: Complexes  # (cases, variables): what each variable injects, at the present voltage
    fork: Ints  # (variables, variables): the last row on both sites' ways from the source
    slope: Floats  # by variable, at the present voltage
    watched: Ints  # (limits, 3): kind, case and row
    multiplier: Floats  # for each rule, then for each watched limit
    bend: Floats  # (variables, variables): the remainder's curvature, then its Cholesky factor
    column: Floats  # by variable
    path_bend: Floats  # by row
    made: Complexes  # (3, rows): in each subtree, and a range for it
    is_moved: Bools  # by row: a device lies in its subtree
