"""The likelihood, as compiled programs work it out."""
