"""The datasheets' own measurement procedures, carried out on the firmware."""
