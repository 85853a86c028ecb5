"""Expected loss over loans' lives, under macro scenarios."""
