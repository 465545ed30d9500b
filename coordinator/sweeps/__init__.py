"""Many runs in batches, and their statistics."""
