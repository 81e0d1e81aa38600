"""How the pipelines are started: the command line, Prefect flows and the web page."""

__all__: list[str] = []
