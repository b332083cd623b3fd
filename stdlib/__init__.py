"""Private: the laws of random durations, and the library of models."""
