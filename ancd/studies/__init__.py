"""Many runs: sweeps and the bench."""
