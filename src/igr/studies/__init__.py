"""The demo, the comparison of methods, and the two studies of the paper."""
