"""Anyone's battery management system, as a device against a simulated pack or a log."""
