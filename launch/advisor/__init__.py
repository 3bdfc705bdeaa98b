"""`voltray advise`: what a homeowner should buy, from a trained planning run."""
