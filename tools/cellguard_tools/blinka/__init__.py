"""Running the protector on a PC, through a USB adapter and Blinka."""
