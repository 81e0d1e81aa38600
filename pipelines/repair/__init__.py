"""Writing data files again in canonical form, and recovering lost indexes."""
