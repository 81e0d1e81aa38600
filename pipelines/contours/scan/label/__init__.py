"""Giving the traced lines their heights."""
