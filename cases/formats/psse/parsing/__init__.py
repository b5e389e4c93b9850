"""The text of a RAW file, split into sections, records and named fields."""
