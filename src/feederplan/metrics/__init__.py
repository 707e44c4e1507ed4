"""What a study may minimise or limit, each in a file of its own."""

from feederplan.metrics.current import Current
from feederplan.metrics.hunting import Hunting
from feederplan.metrics.loss import Loss, LossCost
from feederplan.metrics.metric import METRICS
from feederplan.metrics.money import NetPresentValue
from feederplan.metrics.reverse_flow import ReverseFlow
from feederplan.metrics.stability import Stability
from feederplan.metrics.thd import Thd
from feederplan.metrics.unbalance import Unbalance
from feederplan.metrics.voltage import Voltage, VoltageSum

METRICS.add(Loss, LossCost, Voltage, VoltageSum, Current, Unbalance, ReverseFlow)
METRICS.add(Thd, Stability, Hunting, NetPresentValue)
