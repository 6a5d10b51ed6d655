"""Out-of-sample evaluation: splitting the sample, forecasting from each origin, and reporting."""
