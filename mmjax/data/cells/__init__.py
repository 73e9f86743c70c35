"""A table of cells, and what a cell or a heading could mean. No file is opened here."""
