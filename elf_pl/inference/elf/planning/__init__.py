"""What to run next: the choice of depths, angles and shots."""
