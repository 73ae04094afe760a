"""Wire and file formats. Each turns bytes into a `Batch`, and knows no model or store."""
