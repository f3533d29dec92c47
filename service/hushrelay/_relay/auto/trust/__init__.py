"""Which model and which method to trust, judged by how they land."""
