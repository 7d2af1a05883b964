"""The induced L2 gain of systems whose parameters vary in time."""
