"""Who is live, flow control, and when an instance closes. Nothing here does I/O."""
