"""Files, and DOLFINx functions. Heavy libraries are imported on use."""
