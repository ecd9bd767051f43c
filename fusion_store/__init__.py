"""The SQLite state folder, for centers and peers."""
