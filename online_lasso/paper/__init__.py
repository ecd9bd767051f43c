"""Paper mode: the paper's Algorithm 1, exactly."""
