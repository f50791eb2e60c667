"""Product forms in several variables, for general sizes: loss networks, independent components, networks of queues."""
