"""The device at work: the service around the core, with its configuration, storage and alerts."""
