"""What a policy is told and what it gives back: the model, the plan, the registry and the errors."""
