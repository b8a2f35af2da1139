"""The steps that touch every item. They are the only code that knows of devices and streaming."""
