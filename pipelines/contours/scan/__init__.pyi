from .files import ScanFiles as ScanFiles
from .outputs import convert_scan as convert_scan
from .reading import read_scan as read_scan
from .sheet import Scan as Scan
