"""Private: syntax trees to a checked graph, bound values, kernels and equation systems."""
