"""The build report: as JSON, and as one self-contained HTML page."""

__all__: list[str] = []
