"""The Shapley allocation job."""
