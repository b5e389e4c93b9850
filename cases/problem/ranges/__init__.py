"""Ranges that the case does not state, each derived by an argument whose conditions its code tests."""
