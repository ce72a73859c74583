"""The sum rate on a large surface: a tree over the uplink powers alone, with two-sided cuts."""
