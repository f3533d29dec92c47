"""What the coil shows of the contact, and the rules by which that is judged."""
