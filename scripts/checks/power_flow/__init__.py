"""Power flows beside those of MATPOWER and pandapower, and the judging of set-points."""
