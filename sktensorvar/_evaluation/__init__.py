"""Out-of-sample scores: splitting, forecasting from each origin, and reporting."""
