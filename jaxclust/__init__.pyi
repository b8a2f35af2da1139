from ._draws import Draws as Draws
from ._estimate import Estimate as Estimate
from ._estimate import Interrupted as Interrupted
from ._version import __version__ as __version__
