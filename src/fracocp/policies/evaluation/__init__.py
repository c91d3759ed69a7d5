"""What comes of a policy: its trajectory, objective, outcomes and constraints."""
