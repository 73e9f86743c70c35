"""Places: coordinates, polygons, habitat and the mask."""
