"""The names that `tester` had in the first release."""

from cellguard_tools.verify.tester import SETTLE_US, Edge, Gate, Node, NotMeasuredError, Window
from cellguard_tools.verify.tester import Tester as Bench

__all__ = ["SETTLE_US", "Bench", "Edge", "Gate", "Node", "NotMeasuredError", "Window"]
