"""What every streaming class shares."""
