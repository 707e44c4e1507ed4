"""Builds a feeder from a net, with the meaning that `runpp` or `runpp_3ph` gives it."""

import copy
from typing import Any

from feederplan.formats.pandapower.balanced import balanced_feeder_of
from feederplan.formats.pandapower.checks import check_net
from feederplan.formats.pandapower.converted import its_faults, keep_modelled_options
from feederplan.formats.pandapower.files import quiet_pandapower
from feederplan.formats.pandapower.three_phase import lacking_zero_sequence, three_phase_feeder_of
from feederplan.network.feeder import Feeder


def read_pandapower(given: Any, *, name: str) -> Feeder:
    with quiet_pandapower():
        kept, net = copy.deepcopy(given), copy.deepcopy(given)
        with its_faults(name, "runpp"):
            check_net(net, name)
        keep_modelled_options(net)
        if not (net.asymmetric_load.in_service.any() or net.asymmetric_sgen.in_service.any()):
            return balanced_feeder_of(net, name, kept, [])
        if lacking := lacking_zero_sequence(net):
            note = (
                f"{name}: as in runpp, asymmetric loads and sgens are spread evenly over the "
                f"phases. To solve it phase by phase, give {'; '.join(lacking)}."
            )
            return balanced_feeder_of(net, name, kept, [note])
        return three_phase_feeder_of(net, name, kept)
