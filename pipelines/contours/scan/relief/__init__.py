"""A surface fitted to the slopes that the lines show, however broken they are."""
