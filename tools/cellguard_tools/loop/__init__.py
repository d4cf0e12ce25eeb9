"""The firmware in one loop with a board's circuit in ngspice: `cellguard verify --target circuit`."""
