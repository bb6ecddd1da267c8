"""What the commands in eval/ share."""
