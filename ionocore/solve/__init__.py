"""Normal equations, constraints, datum and covariance."""
