"""What a family must supply, what every fit offers, and the analyses after it."""
