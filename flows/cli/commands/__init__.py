"""One module a command. Each defines `command`, and imports its pipeline only when called."""

__all__: list[str] = []
