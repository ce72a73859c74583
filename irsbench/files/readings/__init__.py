"""From named arrays to channels or phases."""
