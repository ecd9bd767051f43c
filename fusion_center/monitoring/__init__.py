"""What an operator sees: counts, residuals, the model's findings, and the page."""
