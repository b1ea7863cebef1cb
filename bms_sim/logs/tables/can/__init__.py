"""CAN logs."""
