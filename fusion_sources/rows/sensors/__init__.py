"""Many sensors in one source: whose each row is, and a history for each."""
