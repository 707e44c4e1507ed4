"""The kinds of device that a study may place, each in a file of its own."""

from feederplan.devices.capacitor import Capacitor
from feederplan.devices.device import DEVICES
from feederplan.devices.dstatcom import Dstatcom
from feederplan.devices.generator import Generator
from feederplan.devices.regulator import NewRegulator

DEVICES.add(Generator(), Capacitor(), Dstatcom(), NewRegulator())


IDEAL_KVAR = Dstatcom.name  # the kind that gives constant kvar of either sign, and no harmonics
