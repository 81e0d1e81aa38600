"""From labelled lines to a grid of heights."""
