"""What every layer shares: parameter domains, the family base, input checks and stored state."""
