"""A model at given sizes, whatever its kind: `face` says what each kind offers, and `kinds` picks the kind."""
