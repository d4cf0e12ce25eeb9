"""The earlier home of `report.history.Events`."""

from cellguard_tools.report.history import Events

__all__ = ["Events"]
