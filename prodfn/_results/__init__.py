"""Labels on estimates: the objects that users hold."""
