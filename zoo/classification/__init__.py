"""What the families that allocate cases to classes share."""
