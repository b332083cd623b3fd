"""Private: text to syntax trees with spans, and the diagnostics that point into them."""
