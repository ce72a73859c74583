"""Channels from measurements under known patterns."""
