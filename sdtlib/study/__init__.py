"""From a model's requirements to tuned values and verdicts."""
