from .gridding import grid_contours as grid_contours
from .surface.interpolate import ContourDem as ContourDem
from .surface.interpolate import interpolate as interpolate
from .surface.track_check import check_tracks as check_tracks
