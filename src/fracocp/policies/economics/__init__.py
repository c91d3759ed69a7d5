"""Whether a policy is worth its cost: cost-effectiveness, and the trade-off between cost and harm."""
