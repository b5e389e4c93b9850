"""Cases in, an immutable `Network` out; the feasibility check; cycles and cliques."""
