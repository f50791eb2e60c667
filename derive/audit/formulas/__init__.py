"""The verdict on a formula, an equation or a number of states. `verdict` has the steps in their order."""
