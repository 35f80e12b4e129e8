"""The simpler methods that papers compare against."""
