"""Checks of constraints, objectives and controls."""
