"""Named marks, up to six, each sampled on occasions of its own."""
