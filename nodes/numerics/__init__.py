"""Arrays, supports, special functions and log tails. Nothing here knows of nodes."""
