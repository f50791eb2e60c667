"""What users get back: one module for each kind of result, with its data, its JSON and its one document."""
