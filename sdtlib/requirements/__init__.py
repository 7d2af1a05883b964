"""The kinds of requirement, one in each file. Importing a kind registers it."""

from . import budget as budget
from . import margin as margin
from . import norm as norm
from . import pointing as pointing
from . import poles as poles
from . import response as response
from . import value as value
from .base import Requirement as Requirement
