"""`flow`: a power flow at given set-points, and what becomes of it after each outage."""
