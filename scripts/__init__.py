"""Scripts that rebuild the bundled operator and priors."""
