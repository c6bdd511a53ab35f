"""What reproduces the published figures. The package never imports this."""
