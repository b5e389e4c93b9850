"""Exact formulations, as Pyomo models."""
