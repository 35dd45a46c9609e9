"""One loop over explicit state, and the directions, searches and rules that plug into it."""
