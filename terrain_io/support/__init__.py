"""Errors, text, tables and units, and the one way to write a file safely."""
