"""Looking into a data base: info, dump and diff."""
