"""The experiments of the paper's Section V: `realisation` runs, `claims` sums up, `plots` draws."""
