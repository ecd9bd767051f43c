"""The SQLite state folder, for centers and peers. docs/durability.md gives the format."""
