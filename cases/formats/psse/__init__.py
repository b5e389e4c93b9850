"""PSS/E RAW files, with the meaning that MATPOWER's `psse2mpc` gives them."""
