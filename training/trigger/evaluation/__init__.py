"""Thresholds and scores on people left out, and the card that reports them."""
