"""What a tariff adds to a plan's prices: demand charges and tiers."""
