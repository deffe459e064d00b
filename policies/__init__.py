"""The analytical core: model, plan, registry and one file a policy. No I/O and no clock."""
