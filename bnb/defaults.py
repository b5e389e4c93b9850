"""The default of each option, for the commands and the functions alike. It imports nothing, so `--help` is quick."""

RELAXATION = "sdp"
FORMULATION = "polar"
SOLVER = "auto"
GAP = 1e-4
ABS_GAP = 1e-6

# `solve` uses the fastest settings that we know.
SEARCH_CUTS = ("current", "lifted", "flow-rlt", "generation", "bus-current")
SEARCH_TIGHTENING = "all"
BRANCHING = "violation"
NODE_ORDER = "best-first"
CHECKPOINT_INTERVAL = 10.0

# `bound`, `study` and `export` use a relaxation as its paper defines it, so that figures compare with published ones.
PLAIN_CUTS = "none"
PLAIN_TIGHTENING = "off"
STUDY_RELAXATION = "soc"
STUDY_REPEATS = 1

LOCAL_STARTS = 1
FLOW_PROOF_SECONDS = 60.0
