"""What the papers' recipes have in common."""
