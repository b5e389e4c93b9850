"""What the search spends its time on, by measured gain: stronger relaxations, tightening, branching or local solves."""
