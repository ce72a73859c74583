"""A problem is three independent things: channels, a surface and an objective."""
