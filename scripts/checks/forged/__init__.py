"""Proofs that are damaged or forged on purpose."""
