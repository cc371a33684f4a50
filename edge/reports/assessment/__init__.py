"""Balance and mobility assessment of a whole recording. Training imports the same preprocessing."""
