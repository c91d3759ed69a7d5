"""Everything around one refinement: options, initial guesses, reformulation, levels and infeasibility."""
