"""From settled days to totals, comparisons and conclusions."""
