"""The causal signal path, shared by training, replay and live use."""
