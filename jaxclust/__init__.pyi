from ._draws import Draws as Draws
from ._version import __version__ as __version__
