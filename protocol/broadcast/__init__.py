"""How estimates leave for subscribers: their frames, and the socket that sends them."""
