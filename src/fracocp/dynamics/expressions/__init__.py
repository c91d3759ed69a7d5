"""The expression language: parsing text into trees, and evaluating those over numbers or symbols."""
