"""Looking after a data base: convert, verify, reindex, diff."""

__all__: list[str] = []
