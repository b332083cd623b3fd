"""Numbers for models whose clocks share one age."""
