"""The workbench: a local web page over the functions that the commands use."""

__all__: list[str] = []
