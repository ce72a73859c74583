"""Methods that see no channels, and choose their own probes."""
