"""What is out there and what looks at it: targets, windows, antenna arrays, the link budget."""
