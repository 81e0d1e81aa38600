"""From labelled lines to a grid of heights."""

__all__: list[str] = []
