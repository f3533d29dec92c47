"""The `auto` learner: a model of the unit from its current, and position feedback along a planned path."""
