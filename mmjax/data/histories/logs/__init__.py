"""A sighting log, with one row a sighting, to histories."""
