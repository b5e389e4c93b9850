"""Benchmarks of problems with controls."""
