"""What to run next: the cost model, and the choice of depths, angles and shots."""
