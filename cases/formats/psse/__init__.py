"""PSS/E RAW files, with the meaning that PSS/E gives them."""
