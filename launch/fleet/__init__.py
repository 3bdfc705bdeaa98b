"""`voltray fleet`: a policy for each cluster of buildings, and a way to place a new building among them."""
