"""A simulated pack, and the engine that closes the loop between it and the firmware's protector."""
