from ._draws import Draws as Draws
from ._estimate import Estimate as Estimate
from ._estimate import Interrupted as Interrupted
from ._io.read import read_draws as read_draws
from ._losses import VI as VI
from ._losses import Binder as Binder
from ._losses import Loss as Loss
from ._version import __version__ as __version__
