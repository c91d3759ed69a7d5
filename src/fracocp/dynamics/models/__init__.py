"""A model, and the laws that set its controls: schedules, triggers and priority lists."""
