"""A claim about a model with laws, which need not be a Markov chain.

`setting` is the claim at one choice of sizes. `witness` evaluates it for concrete laws, which `examples` supplies, and
`symbols` decides it for all laws at once. `verdict` puts these together.
"""
