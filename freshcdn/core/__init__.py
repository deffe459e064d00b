"""What every room shares: errors, the base of all settings, and the formats that the parts exchange."""
