"""What `fit` and `predict` show, write and draw."""
