"""Many runs, in parallel: compare, tune and reproduce."""
