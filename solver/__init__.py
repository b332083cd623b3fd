"""Private: a compiled model and values to numbers, closed forms and studies."""
