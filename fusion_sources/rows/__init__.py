"""From columns to samples: time, joins and taps."""
