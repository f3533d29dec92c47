"""From a model of a unit to a path, and to the feedback that holds the armature on it."""
