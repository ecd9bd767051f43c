"""What centers and peers keep, in SQLite or PostgreSQL. docs/durability.md gives the format."""
