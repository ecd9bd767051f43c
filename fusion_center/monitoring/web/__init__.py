"""The read-only page, and the routes for health checks, Prometheus and scripts."""
