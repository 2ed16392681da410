"""What every family shares. Nothing here knows a family."""
