"""What a run is asked to do: the settings, their file, plug-ins and the workload."""
