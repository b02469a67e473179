"""Moments, the subset scan, the path solver and the invariance test: arrays in, arrays out."""
