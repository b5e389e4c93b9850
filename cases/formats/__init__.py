"""One module for each format other than MATLAB text. Each reader gives the fields of a MATPOWER structure."""
