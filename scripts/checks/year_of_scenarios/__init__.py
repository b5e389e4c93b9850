"""The time and memory that a batch takes to begin a year of hourly scenarios."""
