"""What is done to terrain: plain functions that neither print nor know Prefect."""

__all__: list[str] = []
