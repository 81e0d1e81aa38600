from .check import CheckResult as CheckResult
from .check import check_sheets as check_sheets
from .scale import scale_sheets as scale_sheets
from .search import find_sheets as find_sheets
