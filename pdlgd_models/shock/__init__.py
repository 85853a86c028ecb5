"""The recovery shocks of Moody's and Folpmers."""
