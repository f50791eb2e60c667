"""The laws of `passage`, `stay` and `wait`, as those of passages in derived chains."""
