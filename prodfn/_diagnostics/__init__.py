"""What prodfn tells its user: errors, doubts about an estimate, and checks of its assumptions."""
