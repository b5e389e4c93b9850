"""Checks of Ray clusters, which need root for their network namespaces."""
