"""From a case to the tables that a proof states: MATPOWER's conventions, and a message for each bad cell."""
