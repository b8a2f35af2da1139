"""From the sheet that a reader gives to measurements: names, numbers and categories."""
