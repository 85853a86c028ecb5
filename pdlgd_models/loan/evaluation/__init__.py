"""A fit, scored on data that it was not made on."""
