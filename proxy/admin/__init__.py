"""The admin port: health, metrics and purges."""
