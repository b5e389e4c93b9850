"""Load margins and shedding of pandapower networks with fixed generation, against pandapower's own power flow."""
