"""A caller's data as arrays with named columns, for models and clients alike. Needs only NumPy."""
