"""What families of different kinds build on."""
