"""Reading times, and putting rows in their order."""
