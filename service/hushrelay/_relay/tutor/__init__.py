"""The owner of the learning: baselines, the next plans, steadiness and wear."""
