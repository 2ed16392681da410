"""Whether draws can be trusted. These take arrays or a `DataTree`, never a result."""
