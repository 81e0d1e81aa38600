"""Reading what is printed: heights on the map, and the margin."""
