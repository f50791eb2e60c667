"""The kinds of model. To add one, add a module here that has:

- `draw(random)`, which gives a `Draft`;
- `IS_ORDINARY`: whether its models are like a textbook's, so that few answers about them may be left open;
- `SEEDS`: how many of them a whole run draws. A family whose verdicts are dear has fewer.
"""

import pkgutil
from importlib import import_module

FAMILIES = {module.name: import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)}
