"""What the families whose data are encounter histories share."""
