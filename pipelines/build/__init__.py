"""From a recipe to a published data base."""

__all__: list[str] = []
