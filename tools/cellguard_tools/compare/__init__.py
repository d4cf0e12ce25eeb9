"""Which parts trip on a scenario or a log, over all their tolerances."""
