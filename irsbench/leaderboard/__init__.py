"""From scores to results, statistics and a report."""
