"""Converting between a data base and other formats: one module for each format."""
