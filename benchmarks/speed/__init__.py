"""`make bench`: our speed as ratios to peers measured in turns in the same run."""
