"""The defaults that more than one module needs. It imports nothing, so `--help` is quick."""

RELAXATION = "sdp"
FORMULATION = "polar"
GAP = 1e-4
ABS_GAP = 1e-6

# `solve` uses the fastest cuts that we know.
SEARCH_CUTS = ("current", "lifted", "flow-rlt", "generation", "bus-current")
# `bound`, `study` and `export` use a relaxation as its paper defines it, so that figures compare with published ones.
PLAIN_CUTS = "none"
STUDY_RELAXATION = "soc"
STUDY_REPEATS = 1

LOCAL_STARTS = 1
FLOW_PROOF_SECONDS = 60.0
