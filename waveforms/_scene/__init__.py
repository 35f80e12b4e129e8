"""What is out there and what looks at it: targets, scenes, windows, antenna arrays."""
