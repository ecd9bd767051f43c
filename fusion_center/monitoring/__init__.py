"""What an operator sees: residuals, counts, and the page."""
