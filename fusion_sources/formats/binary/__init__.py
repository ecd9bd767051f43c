"""Formats that store columns as numbers, so that there is no layout to find."""
