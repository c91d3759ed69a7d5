"""Ways to arrive at a policy: tuning a rule, elimination, the game, re-planning and robust design."""
