"""How a firm divides its inputs among its product lines."""
