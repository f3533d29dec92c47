"""All that runs at 100 kHz: the rig, the inner loop, and what one burst of it measured."""
