"""Simulators, scores against ground truth, and the parameter search."""
