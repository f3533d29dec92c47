"""The simulated rig: a plant richer than any controller's model, with sensing and sound."""
