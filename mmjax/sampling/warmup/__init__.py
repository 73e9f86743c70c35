"""What warm-up learns, on the host."""
