"""From tables or arrays to a checked panel."""
