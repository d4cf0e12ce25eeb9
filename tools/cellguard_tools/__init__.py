"""The host side of cellguard: the `cellguard` command, the simulator and the test API."""
