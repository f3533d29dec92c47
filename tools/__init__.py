"""What makes the project's figures and tables. Run each from the top of a checkout; none is installed."""
