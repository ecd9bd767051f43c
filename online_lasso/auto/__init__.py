"""The self-tuning method behind `OnlineLasso(k)`. docs/auto-mode.md explains it."""
