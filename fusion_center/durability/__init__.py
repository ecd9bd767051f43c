"""What a center never forgets: the ledger, its events, the journal, and the model they feed."""
