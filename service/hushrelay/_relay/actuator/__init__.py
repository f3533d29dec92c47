"""The owner of the rig: whole operations, their timing by the mains, and holding."""
