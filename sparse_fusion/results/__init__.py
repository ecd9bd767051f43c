"""What `fit` shows, writes and draws."""
