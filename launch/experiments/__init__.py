"""Many runs of one config: sweeps over seeds and a grid, and tuning."""
