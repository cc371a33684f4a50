"""What a device's days came to, from its event log and black box."""
