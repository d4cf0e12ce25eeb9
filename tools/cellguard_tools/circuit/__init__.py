"""The reference circuit: one list of components, from which come the netlist, pictures and parts list."""
